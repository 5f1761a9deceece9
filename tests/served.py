"""A virtual bench served from inside the test, which can then watch it and tamper with it."""

import json
from contextlib import contextmanager

import tomlkit

from hil.running.options import Options
from hil.running.run import Run
from hil.virtual.spec import Spec
from tests.runs import serving


class Served:
    def __init__(self, service, folder):
        self.service, self.world, self.path = service, service.world, service.bench_path
        self.generators, self.store = self.world._generators, folder / "runs"

    def edit(self, **tables):
        """Lays keys over those of the bench file. None removes a table."""
        file = tomlkit.loads(self.path.read_text()).unwrap()
        for name, keys in tables.items():
            file[name] = None if keys is None else file.get(name, {}) | keys
        self.path.write_text(tomlkit.dumps({k: v for k, v in file.items() if v is not None}))

    def pass_for_real(self, serial="MY0001"):
        for generator in self.generators.values():
            fields = generator.identity.split(",")
            generator.identity = ",".join([*fields[:2], serial, *fields[3:]])

    def outputs_on(self):
        return any(out.on for g in self.generators.values() for out in g.outputs)

    def each_step(self, hook):
        advance = self.world.twin.advance

        def watched(now_s):
            hook()
            advance(now_s)

        self.world.twin.advance = watched

    def once_playing(self, action, after_s=1.0):
        """Does something when the first generator has played for that long."""
        pending = [action]

        def hook():
            started_s = self.generators["main"].outputs[0].started_s
            if pending and started_s is not None and self.world.now_s > started_s + after_s:
                pending.pop()()

        self.each_step(hook)

    def arguments(self, plan="smoke"):
        return "run", "--bench", self.path, "--plan", plan, "--out", self.store

    @contextmanager
    def started(self, **options):
        """A run with its bench open and no checks, finished as the block ends."""
        run = Run(Options(bench=str(self.path), plan="smoke", out=str(self.store), **options))
        run.start()
        try:
            yield run
        finally:
            run.finish(reports=False)


@contextmanager
def served(folder, **spec):
    with serving(Spec(**{"seed": 1} | spec), folder) as service:
        yield Served(service, folder)


def records(store):
    """Oldest first."""
    found = [json.loads(path.read_text()) for path in store.rglob("record.json")]
    return sorted(found, key=lambda record: record["started_at"])


def measured(record, name):
    return next(m for m in record["measurements"] if m["name"] == name)
