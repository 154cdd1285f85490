# Writes model_matrices.json: what R's model.matrix makes of each formula, on the data and on new rows.
# Run it in this folder, in an English UTF-8 locale: Rscript model_matrices.R
library(splines)
invisible(icuSetCollate(locale = "en_US"))
set.seed(1)
make <- function(n, spread) data.frame(
  x = round(rnorm(n, 10, spread), 1), z = round(runif(n, 1, 3), 2), k = sample(1:4, n, TRUE),
  g = sample(c("beta", "Gamma", "alpha"), n, TRUE), h = sample(c("<40yrs", ">40yrs"), n, TRUE),
  flag = runif(n) > 0.5, C = rbinom(n, 1, 0.5), I = round(rnorm(n), 1), Q = rbinom(n, 1, 0.5),
  class = sample(c("b", "B", "a"), n, TRUE), wing.len = round(rnorm(n, 5), 1),
  `body mass (g)` = round(runif(n, 5, 9), 1), check.names = FALSE)
data <- make(24, 2)
new <- make(4, 6)
formulas <- c(
  "x + z", "g", "class + h", "0 + g + h", "g * x", "x:g", "g * h", "g / x", "x %in% g", "x + flag:x", "flag * g",
  "(x + z + k)^2", "(g + h + x)^2 - g:x", "(x + z) * (k + h)", "x * z * k", "z:x + x", "x^2", "(x + z - 1)",
  "-1 + x", "x - 0", "g:h - 1", "x + z - x", "I(k^2)", "I(-k^2 + 2^-k)", "I(x > 9 & !flag | k == 1)",
  "I(k %% 2) + I(k %/% 2)", "factor(k)", "as.factor(k):x", "factor(k, levels = c(4, 2, 3, 1))",
  "factor(k, labels = c('a', 'b', 'b', 'c'))", "relevel(factor(g), ref = 'Gamma')", "relevel(factor(k), 3)",
  "ordered(k)", "C(factor(k), contr.sum)", "C(factor(k), contr.helmert)", "poly(x, 3)",
  "poly(x, 2, raw = TRUE)", "poly(x, degree = 2) * h", "ns(x, 3)", "ns(x, df = 1)", "ns(x, knots = c(9, 11))",
  "splines::ns(x, df = 3, Boundary.knots = c(8, 12))", "0 + ns(x, 4, intercept = TRUE)", "bs(x)", "bs(x, df = 5)",
  "bs(x, knots = 10, degree = 1)", "scale(x)", "scale(x, scale = FALSE)", "scale(x, center = 10, scale = 2)",
  "scale(x, center = FALSE)", "sqrt(z) + log(z, 2) + exp(z)", "log(z, base = 10)", "I(g %in% c('alpha', 'Gamma'))",
  "I(k %in% 2:3)", "I(h == '<40yrs')", "I(!flag)", "ifelse(k > 2, 'high', 'low')", "pmin(x, 10)",
  "cut(z, c(0, 1.5, 2.25, Inf))", "cut(k, c(1, 2, 4), include.lowest = TRUE)", "cut(k, c(1, 3, 5), right = FALSE)",
  "interaction(h, flag)", "cbind(x, z)", "C * Q + I + I(I^2)", "wing.len + log(wing.len)",
  "`body mass (g)` * h + I(`body mass (g)`^2)", "x + offset(log(z))", "offset(z) + g + offset(k / 2)",
  ". - g - class", "as.numeric(flag) + round(z, 1)")
cases <- lapply(formulas, function(text) {
  frame <- model.frame(terms(as.formula(paste("~", text)), data = data), data)
  shape <- attr(frame, "terms")
  matrix <- model.matrix(shape, frame)
  later <- tryCatch(suppressWarnings(model.matrix(
    shape, model.frame(shape, new, xlev = .getXlevels(shape, frame)), contrasts.arg = attr(matrix, "contrasts"))),
    error = function(e) NULL)
  Filter(Negate(is.null), list(formula = text, names = I(colnames(matrix)), matrix = unname(matrix),
                               offset = model.offset(frame), new = unname(later)))
})
json <- function(x) jsonlite::toJSON(x, digits = I(11), auto_unbox = TRUE, dataframe = "columns")
writeLines(c(paste0('{"source":"', R.version.string, '",'), paste0('"data":', json(data), ","),
             paste0('"new":', json(new), ',"cases":['), paste(sapply(cases, json), collapse = ",\n"), "]}"),
           "model_matrices.json")
