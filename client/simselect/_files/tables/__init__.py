"""Tables in files: results, design lists, and the batches of `ask` and `tell`.

Reading goes up in layers. `text`, `delimited`, `workbook` and `jsonlines` turn a file into a
`Sheet` of cells. `header` and `table` find the table among its titles and empty rows. `results`,
`designs` and `batches` say what the table means.
"""
