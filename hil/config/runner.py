"""The tables of a bench file that serve a lab runner: [flash] and [labgrid]."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from hil.config.loader import Table

FIRMWARE = "{firmware}"
FROM_PLACE = "labgrid:"  # and a resource's name, where a port or an instrument's address would be
LONGEST_WAIT_S = 86_400

Word = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]
Label = Annotated[str, Field(pattern=r"^[^\s=+\x00-][^\s=\x00]*$")]
Wait = Annotated[float, Field(ge=0, le=LONGEST_WAIT_S)]


class Flash(Table):
    command: Annotated[list[Word], Field(min_length=1)]
    timeout_s: Annotated[float, Field(gt=0, le=3600)] = 300.0

    @model_validator(mode="after")
    def _names_the_image(self) -> Self:
        if not any(FIRMWARE in word for word in self.command):
            raise ValueError(f'"command" must hold {FIRMWARE}, the image to flash')
        return self


class Labgrid(Table):
    coordinator: Label | None = None  # default: LG_COORDINATOR, as for labgrid's own client
    place: Label | None = None
    tags: dict[Label, Label] = {}

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if bool(self.place) == bool(self.tags):
            raise ValueError('give either "place" or "tags"')
        return self
