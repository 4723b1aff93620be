"""Making a plan: every check that needs no numbers, and all tracing and compiling."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from quatgpu_kernels.backends import registry
from quatgpu_kernels.backends.layout import Shape, compact, packed_strides
from quatgpu_kernels.backends.protocol import Backend, Step, bind_any
from quatgpu_kernels.backends.views import Buffers, Layout
from quatgpu_kernels.ir.graph import FLOAT64, DType
from quatgpu_kernels.numerics.storage import BFLOAT16
from quatgpu_kernels.tracing.derived import copier
from quatgpu_kernels.tracing.narrowing import narrowed
from quatgpu_kernels.tracing.operation import AnyOperation, Program
from quatgpu_kernels.tracing.stages import looked_back_at

from .._arrays import is_on_numpys_side
from .._arrays.adapter import NUMPY, Adapter
from .._arrays.constant import CONSTANTS, Constant, counting_to
from . import moves
from .arguments import Argument, argument, as_numbers, in_float64, needs_float64, read
from .check import fault_check
from .outputs import check_fit, check_targets, would_corrupt
from .plan import Plan
from .recipes import Job, Keywords, Operand, Options, Recipe, Steps, one_or_all
from .signature import Described, out_name

if TYPE_CHECKING:
    from quatgpu_kernels.backends.cuda.queue import Queue


def make_plan(
    job: Job, options: Options, keywords: Keywords[Any], described: Described, buffers: Buffers
) -> Plan:
    """The buffers are those of the first call. They serve only to look at overlaps."""
    call, arguments = job.title, dict[int, Argument]()
    for i, (name, kind) in enumerate(job.kinds.items()):
        if described[i] is not None:
            arguments[i] = as_numbers(call, argument(call, name, described[i], buffers[i]), kind)
        elif not kind.optional:
            read(call, name, None)  # It says what is wrong with None.
    targets = {
        i: argument(call, out_name(keywords.out, index), described[i], buffers[i])
        for index, i in enumerate(range(len(job.kinds), len(buffers) - 1))
    }
    planner = _Planner(job, keywords, arguments, targets, buffers)
    if planner.gpu is None:
        return planner.plan(job, options, None)
    plan: Plan = planner.gpu.run(lambda _, queue: planner.plan(job, options, queue), buffers.copy())
    return plan


def _giving_out(at: int, adapters: Sequence[Adapter]) -> Callable[[Buffers, Any], Any]:
    to_tell = [(i, x.written) for i, x in enumerate(adapters) if not is_on_numpys_side(x)]
    is_one = len(adapters) == 1

    def give(buffers: Buffers, _queue: object) -> Any:
        out = buffers[at][1]
        arrays = out if isinstance(out, tuple) else (out,)
        for i, written in to_tell:
            written(arrays[i])
        return arrays[0] if is_one else out

    return give


class _Planner(Steps):
    """Follows a recipe on layouts. No step may refer to it, since it holds the caller's arrays."""

    def __init__(
        self,
        job: Job,
        keywords: Keywords[Any],
        arguments: dict[int, Argument],
        targets: dict[int, Argument],
        buffers: Buffers,
    ) -> None:
        super().__init__(job, list(arguments.values()), keywords)
        self._arguments, self._targets, self._first_buffers = arguments, targets, buffers
        self._has_out, self._named = keywords.out is not None, registry.named(keywords.backend)
        #: The index of the buffer that holds the caller's (values, out), and of the next new one.
        self._given, self._next = len(buffers) - 1, len(buffers)
        self._steps: list[Step] = []
        self._constants: dict[int, Callable[[Buffers], Constant]] = {}
        self._uploads: dict[tuple[object, ...], Layout] = {}

        def claim(i: int) -> tuple[bool, ...]:
            """The best lends its kind, device and stream to the results."""
            (name, adapter, _), device = arguments[i], arguments[i].device
            is_points = job.kinds[name].precision == "decides"
            return device is not None, not is_on_numpys_side(adapter), is_points

        self._model = max(arguments, key=claim)
        self._adapter, self._home = arguments[self._model].adapter, arguments[self._model].device
        check_targets(self.name, list(targets.values()), self._home)
        if self.stored_as == BFLOAT16 and is_on_numpys_side(self._adapter) and not targets:
            raise TypeError(f"{self.name}: NumPy has no bfloat16. Pass a tensor, or use float16")
        self.gpu = None
        if self._home is not None:
            from .streams import Gpu

            self.gpu = Gpu(self.name, arguments | targets, self._model, self._named)
        #: Where the kernels run. A CPU back end that is named takes GPU data over and back.
        self._device = self._home if self._named in (None, *registry.GPU_NAMES) else None

    def plan(self, job: Job, options: Options, queue: Queue | None) -> Plan:
        self._backend: Backend = registry.for_host(self._named)
        if queue is not None:
            from quatgpu_kernels.backends.cuda.launch import Cuda

            self._cuda = Cuda(queue)
            self._backend = self._backend if self._device is None else self._cuda
        arrays = [
            self._layout(job, i) if i in self._arguments else None for i in range(len(job.kinds))
        ]
        returned = self.follow(job, arrays, options)
        resizers = [step.resized for step in self._steps if step.resized]
        is_resizable = len(resizers) == len(self._steps) and self._has_free_length(job, returned)
        launches = [step.run for step in self._steps]
        length = self._batch[0] if is_resizable else None
        return Plan(launches, self._results(returned), self.gpu, length, resizers)

    def _layout(self, job: Job, i: int) -> Layout:
        given, at = self._arguments[i], self._given
        layout = Layout.of(given.view, i)
        if given.adapter is CONSTANTS:
            self._constants[i] = lambda buffers: buffers[at][0][i]
        if needs_float64(given, job.kinds[given.name]):
            run = moves.adding(lambda buffers, _queue: in_float64(buffers[i])).run
            return self._add(Step(run, lambda _length: run), layout.shape, FLOAT64, None)
        if layout.device != self._device and self._device is None:
            return self._add(moves.download(layout), layout.shape, layout.dtype, None)
        return layout

    def _has_free_length(self, job: Job, returned: Any) -> bool:
        """Whether the plan holds for any other length of all the first axes that are that long."""
        first: Layout = returned[0] if isinstance(returned, tuple) else returned
        if isinstance(job, Recipe) or not self._batch or not first.size:
            return False
        for name, _, view in self._arguments.values():
            axes = len(view.shape) - len(job.kinds[name].shape) - job.kinds[name].table
            is_long = view.shape[:1] == self._batch[:1]
            if is_long and (
                axes < len(self._batch) or isinstance(view, np.ndarray) != (not self.gpu)
            ):
                return False
        # Rows that are interleaved could come to overlap.
        return first.shape[:1] == self._batch[:1] and all(
            abs(view.strides[0]) == max(map(abs, view.strides))
            for _, _, view in self._targets.values()
        )

    def _results(self, returned: Any) -> Callable[[Buffers, Any], Any]:
        at, model, adapter = self._given, self._model, self._adapter
        if self._has_out:
            return _giving_out(at, [target.adapter for target in self._targets.values()])

        def giver(layout: Layout) -> Callable[[Buffers, Any], Any]:
            i = layout.buffer
            if adapter.is_own_kind(layout.device):
                if layout.device is None:
                    return lambda buffers, _queue: buffers[i]
                return lambda buffers, _queue: buffers[i][1]
            if layout.device is None:
                return lambda buffers, _queue: adapter.wrap(
                    adapter.leader(buffers[at][0][model], buffers[at][0]), buffers[i], None
                )

            def wrap(buffers: Buffers, queue: Any) -> Any:
                # The memory knows its own shape, which a resized plan has changed.
                whole = layout.reinterpreted(buffers[i][1].shape, layout.dtype)
                return adapter.wrap(buffers[at][0][model], whole.within(buffers), queue)

            return wrap

        if not isinstance(returned, tuple):
            return giver(returned)
        givers = list(map(giver, returned))
        return lambda buffers, queue: tuple([give(buffers, queue) for give in givers])

    def _add(self, step: Step, shape: Shape, dtype: DType, device: int | None) -> Layout:
        """For a step that adds a packed buffer."""
        self._steps.append(step)
        self._next += 1
        return Layout(
            0, shape, packed_strides(shape, dtype.itemsize), dtype, device, self._next - 1
        )

    def _new(self, shape: Shape, dtype: DType, device: int | None, adapter: Adapter) -> Layout:
        if device is None:
            return self._add(moves.host_memory(shape, dtype), shape, dtype, None)
        step = moves.gpu_memory(shape, dtype, adapter, self._model)
        return self._add(step, shape, dtype, device)

    def _planned(self, array: Operand) -> Layout:
        """A recipe's own NumPy array becomes a buffer."""
        return self._kept(Constant(array)) if isinstance(array, np.ndarray) else array

    def _kept(self, constant: Constant) -> Layout:
        step = moves.adding(lambda _buffers, _queue: constant.array)
        layout = self._add(step, constant.shape, constant.dtype, None)
        self._constants[layout.buffer] = lambda _buffers: constant
        return layout

    def _uploaded(self, layout: Layout) -> Layout:
        if find := self._constants.get(layout.buffer):
            step = moves.adding(lambda buffers, queue: find(buffers).on_gpu(queue))
            buffer = self._add(step, (), layout.dtype, self._home).buffer
            return replace(layout, device=self._home, buffer=buffer)
        key = layout.buffer, layout.address, layout.shape, layout.strides
        if key not in self._uploads:
            dtype = layout.dtype.newbyteorder("=")
            self._uploads[key] = self._add(moves.upload(layout), layout.shape, dtype, self._home)
        return self._uploads[key]

    def _reachable(self, program: Program, inputs: Sequence[Operand]) -> list[Layout]:
        """The inputs where the kernels can read them. One row on the host goes by value."""
        layouts = list(map(self._planned, inputs))
        for i, operand in enumerate(program.inputs):
            if layouts[i].device != self._device:
                layouts[i] = compact(layouts[i], operand.row_axes)
                if operand.table or layouts[i].size != operand.size:
                    layouts[i] = self._uploaded(layouts[i])
        return layouts

    def _launch(
        self, program: Program, batch: Shape, inputs: list[Layout], results: list[Layout]
    ) -> None:
        self._steps.append(bind_any(self._backend, program, batch, inputs, results))

    def _copy(self, backend: Backend, source: Layout, target: Layout) -> Layout:
        if source.size:
            step = backend.bind(copier(source.dtype), source.shape, [source, target])
            self._steps.append(Step(step.run))
        return target

    def is_on_host(self, array: Operand) -> bool:
        return isinstance(array, np.ndarray) or array.device is None

    def indices(self, count: int) -> Layout:
        return self._kept(counting_to(count))[:count]

    def empty(self, shape: Shape, dtype: DType) -> Layout:
        """Scratch is no library's array, so it comes from the queue's pool."""
        return self._new(shape, dtype, self._device, NUMPY)

    def require(self, check: Callable[..., object], *arrays: Operand) -> None:
        if not self.is_on_host(arrays[0]):
            return
        layouts = [self._planned(x) if self.is_on_host(x) else None for x in arrays]

        def run(buffers: Buffers, _queue: object) -> None:
            check(*[layout and layout.on_host(buffers) for layout in layouts])

        self._steps.append(Step(run))

    def run(
        self, op: AnyOperation, *arrays: Operand | None, options: Options = (), into: Any = None
    ) -> Any:
        program, batch, inputs = self.prepare(op, arrays, options)
        written = program.result_batch(batch)
        if into is None:
            results = [self.empty(written + o.shape, o.dtype) for o in program.outputs]
        else:
            results = list(into) if isinstance(into, tuple) else [into]
        if 0 not in written:
            self._launch(program, batch, self._reachable(program, inputs), results)
        return one_or_all(results)

    def verify(self, op: AnyOperation, *arrays: Operand | None, options: Options = ()) -> None:
        program, batch, inputs = self.prepare(op, arrays, options)
        if self.check and 0 not in program.result_batch(batch):
            inputs = self._reachable(program, inputs)
            step = fault_check(self.name, op, program, batch, inputs, self._backend, self.empty)
            self._steps.append(step)

    def finish(self, op: AnyOperation, *arrays: Operand | None, options: Options = ()) -> Any:
        program, batch, inputs = self.prepare(op, arrays, options)
        program, self._batch = narrowed(program, self.stored_as), batch
        written = program.result_batch(batch)
        if self._has_out:
            check_fit(self.name, list(self._targets.values()), program.outputs, written)
        self.verify(op, *arrays, options=options)
        results = [Layout.of(target.view, i) for i, target in self._targets.items()] or [
            self._new(written + o.shape, o.dtype, self._home, self._adapter)
            for o in program.outputs
        ]
        if 0 in written:
            return one_or_all(results)
        inputs = self._reachable(program, inputs)
        if self._device == self._home:
            inputs = [self._safe_from_out(program, i, layout) for i, layout in enumerate(inputs)]
            self._launch(program, batch, inputs, results)
        else:
            computed = [self.empty(result.shape, result.dtype) for result in results]
            self._launch(program, batch, inputs, computed)
            for source, result in zip(computed, results):
                self._copy(self._cuda, self._uploaded(source), result)
        return one_or_all(results)

    def _safe_from_out(self, program: Program, i: int, layout: Layout) -> Layout:
        """The input, or a copy of it if writing the results would spoil rows yet to be read."""
        if layout.buffer >= self._given:
            return layout
        operand, view = program.inputs[i], layout.within(self._first_buffers)
        if program.fold and operand in looked_back_at(program):
            operand = operand._replace(table=True)  # Other rows read it too.
        pairs = zip(self._targets.values(), program.outputs)
        if not any(would_corrupt(view, operand, target.view, output) for target, output in pairs):
            return layout
        rows = compact(layout, operand.row_axes)
        if rows.device is not None:
            return self._copy(self._cuda, rows, self.empty(rows.shape, rows.dtype))
        step = moves.adding(lambda buffers, _queue: rows.on_host(buffers).copy())
        return self._add(step, rows.shape, rows.dtype, None)
