"""Reading tables as people save them, and writing residuals beside their rows.

A file becomes bytes (`sources`), then rows of text (`decoding`, `delimited`, `workbooks`), then
named columns (`layout`), and last typed columns (`columns`, `numerals`, `dates`). Only the columns
that a model uses need types, so a fault in another column stops nothing. No text is evaluated.
"""
