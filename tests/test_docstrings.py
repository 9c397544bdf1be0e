"""Every public name has a NumPy-style docstring and real types, and every example in a docstring runs."""

import doctest
import importlib
import importlib.util
import inspect
import re

import pytest

EXTRAS = {"plot": "matplotlib", "jax": "jax", "torch": "torch", "simpy": "simpy"}
MODULES = ["", "exact", "lp", "plot", "kernels", "jax", "torch", "simpy"]
# Users get these from a call, and do not construct them.
RETURNED = """
    Check Difference Distribution Effect ErrorBound Estimate EventTree Gradient Interval IpaCheck Lateness LinePath Path
    PathBatch PathGradient Program Recording RegenerativeTerms ResponseCurve Result ServiceRange Solution SteadyState
    Study StudyRow Sweep ThroughputCondition Tolerance
"""
PASSED_ON = ("Objective", "options")  # `**options` go to `simulate`, which has their types


def is_field(cls, name):
    """A field is described under the Attributes of its class."""
    return name in getattr(cls, "_fields", ()) or inspect.ismemberdescriptor(inspect.getattr_static(cls, name))


def members(cls):
    """The public methods and properties that fastpa defines for a class, with `__call__`."""
    for base in cls.__mro__:
        if base.__module__.partition(".")[0] == "fastpa":
            for name in vars(base):
                if not name.startswith("_") or name == "__call__":
                    member = inspect.getattr_static(cls, name)
                    member = getattr(member, "__func__", member)
                    if hasattr(member, "__get__") and not is_field(cls, name):
                        yield name, member


def public_objects(name):
    """Map the name of each function, class and member of a module to it. One that is inherited comes only once."""
    if name in EXTRAS and importlib.util.find_spec(EXTRAS[name]) is None:
        pytest.skip(f"{EXTRAS[name]} is not installed")
    module, found = importlib.import_module(f"fastpa.{name}".strip(".")), {}
    for public in module.__all__:
        thing = getattr(module, public)
        found[public] = getattr(thing, "py_func", thing)
        if inspect.isclass(thing):
            found |= {f"{public}.{key}": member for key, member in members(thing) if member not in found.values()}
    return found


def sections(thing):
    _, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(thing.__doc__), flags=re.MULTILINE)
    return dict(zip(rest[::2], rest[1::2], strict=True))


def faults(name, thing):
    is_class = inspect.isclass(thing)
    if not thing.__doc__ or thing.__doc__.startswith(f"{name}("):  # the latter is what a dataclass makes up
        yield "has no docstring"
        return
    if not callable(thing):
        getter = getattr(thing, "fget", None) or getattr(thing, "func", None)
        if getter and is_untyped(inspect.signature(getter).return_annotation):
            yield "returns Any"
        return
    if is_class and (name in RETURNED.split() or issubclass(thing, Exception)):
        return
    found, signature = sections(thing), inspect.signature(thing)
    entries = re.findall(r"^\S[^:\n]*", found.get("Parameters", ""), flags=re.MULTILINE)
    described = set(re.findall(r"\w+", " ".join(entries)))
    parameters = {
        key: each for key, each in signature.parameters.items() if not re.fullmatch("self|cls|unnamed|_.*", key)
    }
    for key, parameter in parameters.items():
        if key not in described:
            yield f"does not describe {key}"
        if is_untyped(parameter.annotation) and (name, key) != PASSED_ON:
            yield f"takes Any for {key}"
    if not is_class and signature.return_annotation not in (None, "None"):
        if not {"Returns", "Yields"} & found.keys():
            yield "has no Returns"
        if is_untyped(signature.return_annotation):
            yield "returns Any"
    if "." not in name and ">>>" not in found.get("Examples", ""):
        yield "has no Examples"


def is_untyped(annotation):
    """Whether it is missing, or `Any` alone or in a union. `dict[str, Any]` is a real type."""
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    text = re.sub(r"^(?:Union|Optional)\[(.*)\]$", r"\1", text)
    while "[" in text:
        text = re.sub(r"\[[^\[\]]*\]", "", text)
    return annotation is inspect.Parameter.empty or bool(re.search(r"\bAny\b", text))


@pytest.mark.parametrize("module", MODULES)
def test_docstrings_and_types_are_complete(module):
    found = [f"{name} {fault}" for name, thing in public_objects(module).items() for fault in faults(name, thing)]
    assert not found, "\n".join(found)


def test_faults_are_found():
    def vague(told: int, untold: "Any | None") -> "Any":  # noqa: F821
        """Do something.

        Parameters
        ----------
        told
            Not the same as untold.
        """

    expected = ["does not describe untold", "takes Any for untold", "has no Returns", "returns Any", "has no Examples"]
    assert list(faults("vague", vague)) == expected


@pytest.mark.parametrize("module", MODULES)
def test_examples(module, tmp_path, monkeypatch):
    """Docstrings are parsed one by one, since `DocTestFinder` skips a class whose `__module__` is another module."""
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    for name, thing in public_objects(module).items():
        examples = doctest.DocTestParser().get_doctest(thing.__doc__ or "", {}, name, name, 0)
        if examples.examples:
            (tmp_path / name).mkdir()
            monkeypatch.chdir(tmp_path / name)
            runner.run(examples)
    assert runner.tries
    assert not runner.failures
