"""What a study is, and the checks of what callers ask for. Nothing here touches Redis."""
