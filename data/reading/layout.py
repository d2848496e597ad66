"""What a table holds, and which column is which."""

from dataclasses import dataclass, field

from paxcast.data.ingest.receipt import Content
from paxcast.data.reading.cells import listed
from paxcast.data.settings import Role


@dataclass(frozen=True)
class Layout:
    """Every name is that of a column of the table."""

    content: Content
    date: str | None
    id: tuple[str, ...] = ()
    value: tuple[str, ...] = ()
    columns: dict[Role, str] = field(default_factory=dict)
    known: tuple[str, ...] = ()
    capacity: str | None = None
    clock: str | None = None
    """The time of day, where it stands apart from the date."""
    passed_over: tuple[str, ...] = ()
    """Columns that could name the series, where none was found to."""
    nights: tuple[str, ...] = ()
    """Columns that add up to a stay's nights."""
    flags: tuple[str, ...] = ()
    """Columns beside the status that say whether a booking was cancelled."""
    curve: dict[str, int] = field(default_factory=dict)
    """The days before travel that each column of a booking curve stands for."""
    has_leads: bool = False
    """The rows are fares or a booking curve, and so each stand some days before travel."""

    @property
    def has_booking_day(self) -> bool:
        return bool({"booked_on", "lead_time"} & {*self.columns})

    @property
    def used(self) -> set[str | None]:
        several = (*self.id, *self.value, *self.known, *self.nights, *self.flags, *self.curve)
        return {self.date, self.capacity, self.clock, *several, *self.columns.values()}

    def described(self) -> dict[str, str]:
        """Quote the columns of each role that has any."""
        roles = {"id": self.id, "date": (self.date, self.clock), "value": self.value, "known": self.known}
        roles |= {role: (name,) for role, name in [*self.columns.items(), ("capacity", self.capacity)]}
        roles |= {"nights": self.nights, "cancelled": self.flags, "on hand": tuple(self.curve)}
        named = {role: [name for name in names if name] for role, names in roles.items()}
        return {role: listed(names, 5) for role, names in named.items() if names}
