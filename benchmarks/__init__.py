"""Speed, memory and tightness, each as a ratio within one run. Use: python -m benchmarks [PART ...]"""
