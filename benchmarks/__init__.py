"""Speed and memory, each figure beside its peer or baseline."""
