"""Compiles the kernels once, before the test processes start and would each do it."""

from ergatic.analyses import loaded_analyses
from ergatic.runtime.warm_up import compile_kernels

if __name__ == "__main__":
    loaded_analyses()
    compile_kernels(on_fork=lambda: None)
