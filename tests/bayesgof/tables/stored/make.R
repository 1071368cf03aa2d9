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

# For test_typed_values.py.
clock <- c("2020-01-01 00:00:00", "2020-07-01 12:30:15", NA)
meanings <- data.frame(x = 1:3, x = 4:6, check.names = FALSE)
meanings$region <- c("NA", "EU", NA)
meanings$code <- c("007", "010", NA)
meanings$answer <- addNA(factor(c("yes", NA, "no")))
meanings$tokyo <- as.POSIXct(clock, tz = "Asia/Tokyo")
meanings$local <- structure(c(0, 3600, NA), class = c("POSIXct", "POSIXt"), tzone = "")
meanings$parsed <- strptime(clock, "%Y-%m-%d %H:%M:%S", tz = "America/New_York")
meanings$stay <- as.difftime(c(1, 30, NA), units = "hours")
meanings$counts <- matrix(c(1L, NA, 3L, 4L, 5L, 6L), 3, dimnames = list(NULL, c("a", "b")))
meanings$flags <- matrix(c(FALSE, NA, TRUE), 3)
meanings$inner <- data.frame(u = c(0.5, 1.5, NA), v = c("p", "q", "p"))
meanings$roman <- as.roman(1:3)
spss <- c("haven_labelled_spss", "haven_labelled")
meanings$income <- structure(c(1.5, -1, 998), na_values = -1, na_range = c(997, 999), class = spss)
meanings$visits <- structure(c(0, 4, 9), labels = c(none = 0), class = "haven_labelled")
meanings$sex <- structure(c("m", "f", "m"), labels = c(male = "m", female = "f"), class = "haven_labelled")
grid <- matrix(c(1L, NA, 3L, 4L), 2, dimnames = list(c("p", "q"), c("a", "b")))
saveRDS(list(meanings = meanings, grid = grid), "meanings.rds")
