"""Stable names for the classes that pickles refer to."""


def publish(package: str, *classes: type) -> None:
    """Make pickles name `classes` by `package`, so that private modules stay free to move.

    `package` must hold each class under its own name, in this and every later release.
    """
    for cls in classes:
        cls.__module__ = package
