"""The mathematics on plain arrays: values, scores, Hessians and the Newton solver."""
