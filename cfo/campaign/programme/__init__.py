"""The firm's own campaigns and flows: who is spared each stream of them, and what each adds."""
