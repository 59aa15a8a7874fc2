"""The method: reflector, trailing update and back substitution."""
