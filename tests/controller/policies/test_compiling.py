from controller.policies import compile_kernels
from controller.solver.jit import announce_compiling, inner_kernel


def test_compiling_is_announced_once_and_only_when_it_happens(caplog):
    compile_kernels("cts")
    caplog.clear()
    compile_kernels.__wrapped__("cts")
    assert not caplog.records
    never_cached = inner_kernel(lambda x: x + 1)
    with announce_compiling("it"):
        for signature in ("int64(int64)", "float64(float64)"):
            never_cached.compile(signature)
    assert caplog.messages == ["compiling it; this happens only once"]
