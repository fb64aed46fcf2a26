"""numba's pipeline, less the work whose results are never run.

numba optimises and emits a step on its own, again in each caller, and once more in that caller's
wrapper for Python. Here only the loop that Python calls is optimised in full and emitted. The
first passes over each function stay, as loops run up to 40% slower without them.
"""

from typing import Any, ClassVar

from llvmlite import binding
from numba.core import codegen, compiler


class _LoopLibrary(codegen.JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        if module.name == "wrapper":
            for function in module.functions:
                if not function.is_declaration:
                    function.attributes.add("noinline")
                    function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        if module.name == "wrapper":
            module.data_layout = self._codegen._data_layout
        else:
            super()._optimize_functions(module)


class _StepLibrary(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Left to the callers."""

    def _finalize_final_module(self) -> None:
        """Callers link the whole module. Only the variables that numba fills in are emitted."""
        self._finalized = True
        self._get_module_for_linking()
        variables = self._final_module.global_variables
        lines = [str(variable) for variable in variables if "NumbaEnv" in variable.name]
        header = str(self._codegen._create_empty_module(self.name))
        self._final_module = binding.parse_assembly("\n".join([header, *lines]))
        super()._finalize_final_module()


class _Pipeline(compiler.Compiler):
    library: ClassVar[type[codegen.JITCodeLibrary]]

    def compile_extra(self, function: Any) -> Any:
        library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        library.enable_object_caching()
        self.state.library = library
        return super().compile_extra(function)


class LoopPipeline(_Pipeline):
    """For a loop that is not inlined. Its wrapper for Python only calls it."""

    library = _LoopLibrary


class StepPipeline(_Pipeline):
    """For a step that is always inlined, and that Python cannot call."""

    library = _StepLibrary
