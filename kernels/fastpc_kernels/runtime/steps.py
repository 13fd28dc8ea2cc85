"""How a step is compiled: to unoptimised LLVM code, which a kernel links in and optimises once.

Numba would optimise each function and make machine code for it, and then do both again inside
every caller. For kernels that are many small steps deep, that is most of the time of a first call.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from llvmlite import binding
from numba.core import cgutils, codegen, compiler, cpu, typed_passes, types, untyped_passes
from numba.core.compiler_machinery import PassManager
from numba.core.registry import cpu_target
from numba.core.targetconfig import ConfigStack

from .arena import arena_of
from .checked import CHECKED, register_checked
from .codegen import emits
from .indices import refuse_negative_indices
from .lowering import Lowering, as_called

# Numba's passes, less those for features that kernels do not use.
_TYPING = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
)
_LOWERING = typed_passes.PreLowerStripPhis, typed_passes.IRLegalization, Lowering


class Policy(NamedTuple):
    allocates: bool = False
    inline: bool = False
    not_inlined: bool = False  # It is never inlined.
    wide: bool = False  # Its loops are vectorised to the full width of a register.
    reorders: bool = True  # Sums may be reordered. Full fastmath would compile NaN tests away.


class Step:
    """A function, and how far it is compiled for each list of argument types that it has met."""

    def __init__(self, func: Callable[..., Any], policy: Policy) -> None:
        self.func, self.policy = func, policy
        self._states: dict[tuple[Any, ...], Any] = {}

    def signature(self, *kinds: Any) -> Any:
        """Infer the types for these arguments, and return the signature."""
        kinds = tuple(map(types.unliteral, kinds))  # Not again for each value of a constant.
        if kinds not in self._states:
            flags, context = compiler.Flags(), cpu_target.target_context
            flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
            flags.nrt, flags.forceinline, flags.error_model = False, self.policy.inline, "numpy"
            allowed = {"contract", "reassoc"} if self.policy.reorders else {"contract"}
            flags.fastmath = cpu.FastMathOptions(allowed)
            typing = cpu_target.typing_context
            state = compiler.Compiler(typing, context, None, kinds, None, flags, {}).state
            state.func_id = compiler.bytecode.FunctionIdentity.from_function(self.func)
            state.metadata["policy"], state.typingctx = self.policy, _Remembering(typing)
            untyped_passes.ExtractByteCode().run_pass(state)
            # Numba types a function that returns a new array only if references are counted.
            lowering, state.targetctx = state.targetctx, context.subtarget(enable_nrt=True)
            _run(_TYPING, state)
            refuse_negative_indices(state.func_ir, state.typemap)
            state.targetctx = lowering
            self._states[kinds] = state
        return self._states[kinds].return_type(*kinds)

    def call(self, context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
        """Emit a call; return its status and its value."""
        state = self._states[tuple(signature.args)]
        if state.library is None:
            state.library = _Unoptimised(context.codegen(), self.func.__qualname__)
            _run(_LOWERING, state)
        fndesc, needs = as_called(state.cr.fndesc), [state.library, *state.library.needs]
        if not isinstance(context.active_code_library, _Unoptimised):
            needs = _joined(context, fndesc.llvm_func_name, needs)
        context.add_linking_libs(needs)
        called = signature.return_type(*fndesc.argtypes)
        arena = arena_of(builder) if self.policy.allocates else cgutils.voidptr_t(None)
        return context.call_internal_no_propagate(builder, fndesc, called, [*values, arena])


def register(func: Callable[..., Any], choose: Callable[..., Step]) -> None:
    """Compile calls of `func` as calls of the step that `choose` picks for the argument types."""
    if CHECKED:
        register_checked(func, lambda *kinds: choose(*kinds).func)
        return

    @emits(func, lambda *kinds: choose(*kinds).signature(*kinds))
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        chosen = choose(*signature.args)
        status, value = chosen.call(context, builder, signature, values)
        if chosen.policy.allocates:  # Only an allocation can fail.
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)
        return value


class _Remembering:
    """Numba's typing context, which would otherwise try all its templates at every call."""

    _known: ClassVar[dict[Any, Any]] = {}

    def __init__(self, typing: Any) -> None:
        self._typing = typing

    def __getattr__(self, name: str) -> Any:
        return getattr(self._typing, name)

    def resolve_function_type(self, function: Any, args: Any, keywords: Any) -> Any:
        key = function, tuple(args), tuple(dict(keywords).items())
        if self._known.get(key) is None:
            self._known[key] = self._typing.resolve_function_type(function, args, keywords)
        return self._known[key]


def _run(stages: tuple[Any, ...], state: Any) -> None:
    passes = PassManager("step")
    for stage in stages:
        passes.add_pass(stage)
    passes.finalize()
    with ConfigStack().enter(state.flags.copy()):
        passes.run(state)


def _joined(context: Any, root: str, libraries: list[Any]) -> list[Any]:
    """Link our libraries into one that shows only `root`; return it, and then Numba's own."""
    whole = _Unoptimised(context.codegen(), root)
    for library in libraries:
        if isinstance(library, _Unoptimised):
            whole._final_module.link_in(library._final_module, preserve=True)
    for function in whole._final_module.functions:
        if not function.is_declaration and function.linkage == binding.Linkage.external:
            function.linkage = "linkonce_odr" if function.name == root else "internal"
    return [whole, *(library for library in libraries if not isinstance(library, _Unoptimised))]


class _Unoptimised(codegen.JITCodeLibrary):
    """Holds code as it was emitted, and lists every library that it calls, however indirectly."""

    def __init__(self, generator: Any, name: str) -> None:
        super().__init__(generator, name)
        self.needs: list[Any] = []

    def add_linking_library(self, library: Any) -> None:
        if library not in self.needs:
            self.needs.append(library)

    def add_ir_module(self, module: Any) -> None:
        self._final_module.link_in(binding.parse_assembly(cgutils.normalize_ir_text(str(module))))

    def finalize(self) -> None:
        self._shared_module, self._finalized = self._final_module, True
