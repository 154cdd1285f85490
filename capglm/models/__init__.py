"""A short file per design, which joins the formula, the likelihood and the shared results."""
