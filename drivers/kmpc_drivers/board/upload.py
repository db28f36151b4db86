"""The PC's end of a parameter table's way to the board."""

from kmpc_core.control.on_board.parameter_table import ParameterTable, Words, checksum
from kmpc_drivers.board.protocol import CHUNK_WORDS, Refusal, TableName, UploadReport


class Upload:
    """It goes round the chunks that the board still lacks, until the board says that the table is in force."""

    def __init__(self, table: ParameterTable, number: int) -> None:
        self.table, self.name = table, TableName(number, len(table.words), checksum(table.words))
        self.done, self.refusal = False, Refusal.NONE
        self._arrived = self._chunk = 0

    def hear(self, report: UploadReport) -> None:
        self.done = report.in_force == self.name.number
        if report.gathering == self.name.number:
            self._arrived, self.refusal = report.chunks, report.refusal

    def next_chunk(self) -> tuple[int, Words]:
        """Its number, which is 0 if none is wanted, and its words."""
        count = self.name.chunk_count
        for _ in range(0 if self.done else count):
            index, self._chunk = self._chunk, (self._chunk + 1) % count
            if not self._arrived >> index & 1:
                return index + 1, self.table.words[index * CHUNK_WORDS :][:CHUNK_WORDS]
        return 0, self.table.words[:0]
