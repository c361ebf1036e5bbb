# Renews a worker's leases while it simulates. It ends with the worker's folder or process.

folder <- commandArgs(trailingOnly = TRUE)
orders <- readRDS(file.path(folder, "orders.rds"))
.libPaths(orders$libraries)

renew <- function() {
  body <- readBin(file.path(folder, "renewal.json"), "raw", 1e6)
  handle <- curl::new_handle(postfields = body, postfieldsize = length(body))
  curl::handle_setopt(handle, .list = orders$options)
  curl::handle_setopt(handle, timeout = 10)
  curl::handle_setheaders(handle, .list = as.list(orders$headers))
  curl::curl_fetch_memory(paste0(orders$server, "/v1/RenewLeases"), handle)
}

due <- 0
# On every system, a process that has ended has no priority.
while (dir.exists(folder) && !is.na(tools::psnice(orders$parent))) {
  if (proc.time()[["elapsed"]] >= due) {
    due <- proc.time()[["elapsed"]] + orders$pause
    try(renew(), silent = TRUE)
  }
  Sys.sleep(min(orders$pause, 0.5))
}
