"""An array of complex gains by antenna, such as Sionna and DeepMIMO save."""

from collections.abc import Iterator, Sequence

from bs_emulator.air.beams import Array
from bs_emulator.channels.readers.axes import NamedArray
from bs_emulator.channels.source import VectorSource
from bs_emulator.settings import Channels, RadioModel

# Squeezed, the array may have lost some of them.
_OFDM_AXES = {"ue", "rx_antenna", "antenna", "subcarrier"}
_SIONNA_AXES = ["ue", "rx_antenna", "station", "antenna"]
_ORDERS = {
    "rows": "row by row from the bottom left, as DeepMIMO does",
    "columns": "column by column from the top left, as Sionna does",
}
_OFDM = (
    "DeepMIMO's OFDM channels are weaker than its paths by the FFT size, 27.09 dB at 512. "
    "If this is one, add --offset-db 27.09."
)


class VectorArray(VectorSource):
    options = ("variable", "axes", "antenna_order")
    if_too_strong = (
        "The gains may be normalised, and lack their path loss. If they are powers by beam, name "
        "a beam axis in --axes and give --unit."
    )

    def __init__(self, named: NamedArray, channels: Channels, radio: RadioModel) -> None:
        description = f"an array of channel vectors, {named.length('antenna')} antennas"
        super().__init__(description, named.length("ue"), named.length("station"))
        self._play_evenly(named.length("time"), channels)
        self._named, self._loaded_ues = named, list[int]()
        if named.length("antenna") == 1:
            self.note("There is one antenna, so all beams are alike. Check the order of --axes.")
        if named.length("rx_antenna") > 1:
            self.note(f"Of the {named.length('rx_antenna')} receive antennas, the first is used.")
        if (count := named.length("subcarrier")) > 1:
            self.note(f"Of the {count} subcarriers, the middle one is used.")
        is_sionnas = list(named.places)[:4] == _SIONNA_AXES
        self._order = channels.antenna_order or ("columns" if is_sionnas else "rows")
        if radio.antenna_rows > 1 and not channels.antenna_order:
            self.note(
                f"The file is taken to number its antennas {_ORDERS[self._order]}; --antenna-order "
                "rows or columns settles that."
            )
        elif radio.antenna_rows == 1 and (is_sionnas or channels.antenna_order):
            self.note(
                "The antennas are read as one row. For a planar array, set radio.antenna_rows."
            )
        # DeepMIMO's default of one subcarrier looks just like one path.
        axes = {name for name in named.places if name != "path" or named.length(name) > 1}
        if "path" not in axes:
            self.if_too_weak = _OFDM
        if not named.array.is_complex:
            self.note("The array is real; it is read as linear channel gains, not as dB.")
        elif axes <= _OFDM_AXES and not channels.levelled:
            self.note(_OFDM)

    def reached(self, stations: Sequence[int]) -> Iterator[Array]:
        yield self._named.ues_where(lambda gains: gains != 0, stations)

    def _vectors(self, ues: Array, station: int, radio: RadioModel) -> Array:
        if self._loaded_ues != ues.tolist():  # One pass over the file serves every station.
            self._loaded = self._named.take(ues).sum(axis=-1, dtype=complex)
            self._loaded_ues = ues.tolist()
        vectors: Array = self._loaded[station]
        if self._order == "rows" or vectors.shape[-1] % radio.antenna_rows:
            return vectors
        columns = vectors.reshape(*vectors.shape[:2], -1, radio.antenna_rows)
        return columns[..., ::-1].swapaxes(2, 3).reshape(vectors.shape)
