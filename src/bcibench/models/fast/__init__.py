"""What makes the networks fast on a CPU. Each part computes exactly what the plain layers do.

The networks in `models` are written layer by layer, as in their papers, and call in here when
`choice.is_fast` says so. docs/architecture.md explains each path.
"""
