# The process in which one R contender runs. Arguments: a folder, then the packages to attach.
arguments <- commandArgs(trailingOnly = TRUE)
inside <- function(name) file.path(arguments[1], name)
for (package in arguments[-1]) suppressMessages(library(package, character.only = TRUE))

read_arrays <- function() {
  stream <- file(inside("data.bin"), "rb")
  on.exit(close(stream))
  arrays <- list()
  for (words in strsplit(readLines(inside("data.txt")), " ")) {
    shape <- as.numeric(words[-1])
    values <- readBin(stream, "double", prod(shape))
    if (length(shape) > 1) dim(values) <- shape
    arrays[[words[1]]] <- values
  }
  arrays
}

spent <- c(wall = 0, cpu = 0)
timed <- function(work) {
  taken <- system.time(value <- work)
  spent <<- spent + c(taken[["elapsed"]], taken[["user.self"]] + taken[["sys.self"]])
  invisible(value)
}

peak_megabytes <- function() {
  if (!file.exists("/proc/self/status")) return("null")
  as.numeric(gsub("\\D", "", grep("^VmHWM", readLines("/proc/self/status"), value = TRUE))) / 1024
}

scope <- list2env(list(data = read_arrays()))
answer <- source(inside("contender.R"), local = scope)$value
writeLines(
  sprintf('{"wall": %f, "cpu": %f, "peak_mb": %s}', spent[[1]], spent[[2]], peak_megabytes()),
  inside("measured.json")
)
shape <- if (is.null(dim(answer))) length(answer) else dim(answer)
heading <- if (is.null(answer)) character() else paste(c("answer", shape), collapse = " ")
writeLines(heading, inside("answer.txt"))
writeBin(as.double(answer), inside("answer.bin"))
