# lintr on the R package, its tests and the scripts. R CMD check looks for names that are not defined.
linters <- lintr::linters_with_defaults(lintr::line_length_linter(110), object_usage_linter = NULL)
folders <- c("r_support/R", "r_support/tests", "tests/r_package", "scripts")
files <- c("r_support/arguments.R", list.files(folders, "[.]R$", full.names = TRUE))
found <- Filter(length, lapply(files, lintr::lint, linters = linters))
for (lints in found) print(lints)
quit(status = as.integer(length(found) > 0))
