"""Formula text to design matrix and offset, with R's meaning.

capglm reads the text (`syntax`) and computes each variable (`evaluate`), because those are where the
Python engines part from R. formulaic or patsy then expands the terms and chooses the contrasts
(`engines`), and `design` fills in the columns.
"""
