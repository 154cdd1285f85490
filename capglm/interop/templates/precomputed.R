# A term that has no form in base R comes from a table of its values.
precomputed <- function(term, ...) {
  table <- readRDS("terms.rds")[[term]]
  rows <- match(key(list2DF(list(...))), key(table$inputs))
  if (anyNA(rows)) stop(term, " is known only at the values that capglm saw. Write it in R, or export again.")
  if (is.factor(table$values[[1]])) table$values[[1]][rows] else as.matrix(table$values)[rows, ]
}
