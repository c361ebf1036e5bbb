"""What client and server share: the generated messages, typed values, errors and limits."""
