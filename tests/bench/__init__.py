"""Holdfast and its peers side by side. scripts/bench runs it; docs/performance.md explains it."""
