"""Measures heapbound on real C projects, beside clang's compiler and its analyzer."""
