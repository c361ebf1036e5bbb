"""The contract's calls, on its messages. gRPC, HTTP and embedded studies all come through here."""
