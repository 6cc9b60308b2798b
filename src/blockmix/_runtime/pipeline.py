"""Numba's compiler, without the work that a first run would wait for in vain.

Numba optimises every function, with a copy of all that it calls, and makes machine code of it. So
a loop that is five calls deep is built five times. Here a function that Python cannot call, a
*part*, stops short of that, and is built only within each *entry* that uses it.

Only functions that name this pipeline are affected, so a user's own compile as ever.
"""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import _dynfunc
from numba.core import codegen, compiler, compiler_machinery, targetconfig

_INHERITED = ("nrt", "fastmath", "error_model")


class _Entry(codegen.JITCodeLibrary):  # type: ignore[misc]
    def add_ir_module(self, module: ir.Module) -> None:
        if module.name == "wrapper":  # It unpacks Python's arguments: long, and little but calls.
            _mark(module, "noinline", "optnone")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        # A private callee loses the arguments that it does not use. Nor can another entry's copy,
        # which may round differently, be linked in its place.
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = binding.Linkage.internal
        super()._optimize_final_module()


class _Part(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _SeparatePart(_Part):
    def add_ir_module(self, module: ir.Module) -> None:
        _mark(module, "noinline")
        super().add_ir_module(module)


class Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    """For Numba's option `pipeline_class`."""

    _part = _Part

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state, is_part = self.state, self.state.flags.no_cpython_wrapper
        library = self._part if is_part else _Entry
        state.library = library(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        if is_part:
            state.targetctx = state.targetctx.subtarget(get_executable=_placeholder)
            return super().compile_extra(function)
        result = super().compile_extra(function)
        # The parts' environments, which `print` needs, exist only now.
        for environment in result._find_referenced_environments():
            result.codegen.set_env(environment.env_name, environment)
        return result

    def define_pipelines(self) -> list[Any]:
        passes = _Passes("nopython")
        passes.passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state).passes
        passes.finalize()
        return [passes]


class SeparatePipeline(Pipeline):
    """For a part that is never merged into its caller, where it would compete for registers."""

    _part = _SeparatePart


class _Passes(compiler_machinery.PassManager):  # type: ignore[misc]
    def run(self, state: Any) -> None:
        """Numba compiles a callee anew for each set of its caller's flags. Show it only a few."""
        flags = compiler.Flags()
        for name in _INHERITED:
            setattr(flags, name, getattr(state.flags, name))
        with targetconfig.ConfigStack().enter(_shared(flags)):
            super().run(state)


@functools.cache
def _shared(flags: Any) -> Any:
    """One object for equal flags, which are slow to compare and are compared at every operator."""
    return flags


def _mark(module: ir.Module, *attributes: str) -> None:
    for function in module.functions:
        if not function.is_declaration and "alwaysinline" not in function.attributes:
            for attribute in attributes:
                function.attributes.add(attribute)


def _placeholder(library: Any, description: Any, environment: Any) -> Any:
    """Numba knows a compiled function by its way in from Python. A part's is never called."""
    library.finalize()
    module, name = description.lookup_module(), description.qualname
    return _dynfunc.make_function(module, name, "", 0, environment, (library,))
