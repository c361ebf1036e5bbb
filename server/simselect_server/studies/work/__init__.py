"""A worker's calls: handing runs out, taking results in, and planning the next stage."""
