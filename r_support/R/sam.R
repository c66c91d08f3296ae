# The arguments of sam.fit with which SAM itself leaves out the distrusted records.

sam_arguments <- function(sam, records) {
  data <- sam$data
  row <- match(
    paste(records$year, records$fleet, records$age), paste(data$aux[, 1], data$aux[, 2], data$aux[, 3])
  )
  if (!isTRUE(all.equal(as.vector(exp(data$logobs[row])), records$observed))) {
    fail("The fit's records do not match SAM's data$aux, so there are no data for SAM.")
  }
  data$logobs[row[is.na(records$cleaned)]] <- NA
  if (is.null(data[["weight"]])) data$weight <- rep(NA_real_, length(data$logobs))
  data$weight[row] <- records$sam_weight
  # sam.fit makes `missing` itself, and takes no parameters that have it or any attribute.
  arguments <- list(
    data = data, conf = sam$conf, parameters = sam$pl[names(sam$pl) != "missing"],
    map = sam[["obj"]]$env$map, lower = sam[["low"]], upper = sam[["hig"]]
  )
  Filter(Negate(is.null), arguments)
}
