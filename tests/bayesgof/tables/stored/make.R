# Writes the R files that test_formats.py reads. Run it in this folder.
clean <- data.frame(
  mass = c(1.234, NA, 2.5),
  n = c(3L, 12L, 7L),
  city = c("Bern", "Oslo", "Bern"),
  day = as.Date(c("2024-01-13", "2024-02-03", NA))
)
class(clean) <- c("tbl_df", "tbl", "data.frame")
saveRDS(clean, "clean.rds")

classes <- data.frame(
  dose = factor(c("low", "high", NA), levels = c("low", "high"), ordered = TRUE),
  ok = c(TRUE, NA, FALSE),
  count = c(1L, NA, 3L),
  town = c("Z\u00fcrich", NA, "Bern"),
  time = as.POSIXct(c("2024-01-13 10:30", NA, "2024-03-01 00:00"), tz = "UTC"),
  row.names = c("a", "b", "c")
)
classes$scaled <- scale(1:3)
classes$sex <- structure(c(1, 2, 1), labels = c(m = 1, f = 2), class = "haven_labelled")
model <- lm(mass ~ n, clean)
double <- function(x) 2 * x
save(clean, classes, model, double, file = "workspace.RData", compress = "xz")
