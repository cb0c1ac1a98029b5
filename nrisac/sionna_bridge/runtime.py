"""Imports TensorFlow and Sionna once, quietly, and seeds Sionna's generator without keeping it."""

import contextlib
import functools
import logging
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from typing import Any

from nrisac.errors import RunError
from nrisac.sionna_bridge import code_cache
from nrisac.sionna_bridge.installation import check_installation

_lock = threading.RLock()


@contextlib.contextmanager
def _held_stderr() -> Iterator[None]:
    """Hide what native code prints before any log level applies; show it only on failure."""
    with tempfile.TemporaryFile() as held:
        original = os.dup(2)
        os.dup2(held.fileno(), 2)
        try:
            yield
        except Exception:
            held.seek(0)
            os.write(original, held.read())
            raise
        finally:
            os.dup2(original, 2)
            os.close(original)


@functools.cache
def _load() -> tuple[Any, Any]:
    check_installation()
    ours = "tensorflow" not in sys.modules
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    with _held_stderr(), code_cache.enabled() if ours else contextlib.nullcontext():
        import tensorflow as tf

        if ours:
            # Runs spread over processes, one core each; a caller's own TensorFlow is left as set.
            tf.config.threading.set_intra_op_parallelism_threads(1)
            tf.config.threading.set_inter_op_parallelism_threads(1)
            tf.config.set_visible_devices([], "GPU")
            tf.get_logger().setLevel(logging.ERROR)
        import sionna.phy

        # XLA announces its first compilation on stderr.
        with compiling(tf):
            tf.function(tf.negative, jit_compile=True)(tf.zeros(1))
    return tf, sionna.phy


@contextlib.contextmanager
def compiling(tf: Any) -> Iterator[None]:
    """For a function's first call. A damaged cache must not stop the next run too.

    TensorFlow 2.18 tries each cached file as text first, and prints that error though it goes on.
    """
    try:
        with _lock, _held_stderr():
            yield
    except tf.errors.OpError as error:
        mend = "If its cache is at fault, an empty NRISAC_CACHE_DIR turns that off"
        if code_cache.remove_damaged():
            mend = "A damaged file has been removed from its cache, so repeat the command"
        cause = error.message.partition("\n")[0][:200]
        raise RunError(f"TensorFlow could not compile ({cause}). {mend}") from error


def load() -> tuple[Any, Any]:
    """The modules tensorflow and sionna.phy."""
    with _lock:
        return _load()


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Draw from Sionna's global generator with this seed, then put its state back."""
    generator = load()[1].config.tf_rng
    with _lock:
        state = generator.state.numpy()
        generator.reset_from_seed(seed)
        try:
            yield
        finally:
            generator.reset(state)
