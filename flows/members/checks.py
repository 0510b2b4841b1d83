"""Finding a member's code and version, and refusing one that can't be used, before any work."""

from contextlib import closing
from dataclasses import replace
from functools import cache

from ...tracker.options import OptionError, Options, OwnMember
from . import versions
from .runners import InProcess, MemberLostError


def located(options: Options, *, for_a_store: bool = False) -> Options:
    """With each member's place and version on this machine.

    Only a store needs a version that the member must be imported to compute.
    """
    members = (_located(member, for_a_store) for member in options.own_members)
    return replace(options, own_members=tuple(members))


def _located(member: OwnMember, for_a_store: bool) -> OwnMember:
    if member.function is not None:
        return member
    member, computed_in = versions.located(member)
    if computed_in and for_a_store:
        with closing(InProcess(member)) as process:
            load(member, process)
            member = replace(member, version=f"{member.version} {_stated(process, computed_in)}")
    return member


def _stated(process: InProcess, modules: tuple[str, ...]) -> str:
    try:
        return process.versions(modules)
    except MemberLostError as error:
        raise OptionError(f"The version of {modules[0]} can't be read: it {error}.") from error


def load(member: OwnMember, process: InProcess) -> None:
    try:
        process.load()
    except MemberLostError as error:
        cause = f"it {error}".rstrip(". ")
        if member.checkpoint:
            raise OptionError(
                f"Beat This! can't be loaded with the checkpoint {member.checkpoint}: {cause}; "
                "name the file of one of theirs with --beat-this-checkpoint."
            ) from error
        raise OptionError(
            f"The member {member.target} can't be imported: {cause}; mend that, or leave it out."
        ) from error


def check_loadable(options: Options) -> None:
    """Load each member once, in a process that is ended again."""
    for member in options.own_members:
        _try_loading(member)


@cache
def _try_loading(member: OwnMember) -> None:
    with closing(InProcess(member)) as process:
        load(member, process)
