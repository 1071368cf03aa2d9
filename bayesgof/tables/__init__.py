"""Reading tables as people save them, and writing residuals beside their rows.

A file becomes bytes (`sources`, `archives`) of a known format (`formats`). Text and workbooks
become rows of text (`decoding`, `delimited`, `workbooks`) and then named columns (`layout`); other
files bring their names with them (`typed_files`, `statistical_files`, `r_files`, `json_files`), and
some their labels and classes (`value_labels`, `r_columns`). Last, text gets its types (`columns`,
`numerals`, `dates`, `levels`). Only the columns that a model uses need types, so a fault in another
column stops nothing. No text is evaluated.
"""
