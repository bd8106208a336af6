"""A compiler for kernels that only other kernels call.

Numba optimises every function and makes machine code of it, and does both again for each caller that it is
copied into. This compiler leaves that work to the outermost caller, which saves a third of the time.
"""

from typing import Any

from numba.core import codegen, compiler


class _DeferredLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Left to the caller."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class DeferringCompiler(compiler.Compiler):
    """Numba's pipeline, up to LLVM's intermediate code."""

    def __init__(self, typing: Any, target: Any, library: Any, *arguments: Any) -> None:
        super().__init__(typing, target, _DeferredLibrary(target.codegen(), "kernel"), *arguments)
        # The dispatcher files a function under its executable, for which any distinct built-in will do.
        self.state.targetctx.get_executable = lambda *_: [].clear
