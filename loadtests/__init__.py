"""Benchmarks beside their baselines, and load tests. All traffic stays on loopback."""
