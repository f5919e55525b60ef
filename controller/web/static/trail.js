// Remembers each UE's beams for longer than the controller does, while the page is open.

const KEPT_SLOTS = 10000;

export class Trail {
  #shape = "";
  #slot = 0;
  #assigned = [];
  #measured = [];

  add({ status, map, trail }) {
    const shape = JSON.stringify([map.first_beam, status.stations.map((station) => station.id)]);
    if (shape !== this.#shape || status.slot < this.#slot) [this.#assigned, this.#measured] = [[], []];
    const ids = status.ues.slice(0, map.rows).map((ue) => ue.id);
    const known = this.#assigned.at(-1)?.slot ?? 0;
    for (const { slot, beams } of trail) if (slot > known) this.#assigned.push({ slot, ids, beams });
    if (status.slot !== this.#slot) {
      const firstBeam = new Map(status.stations.map((station, index) => [station.id, map.first_beam[index]]));
      const beams = status.ues.map(({ strongest }) => (strongest ? firstBeam.get(strongest.station) + strongest.beam : -1));
      this.#measured.push({ slot: status.slot, ids, beams });
    }
    [this.#shape, this.#slot] = [shape, status.slot];
    const recent = (point) => point.slot > status.slot - KEPT_SLOTS;
    [this.#assigned, this.#measured] = [this.#assigned.filter(recent), this.#measured.filter(recent)];
  }

  of(ue) {
    const series = (points) => {
      const own = points.map(({ slot, ids, beams }) => [slot, beams[ids.indexOf(ue)]]).filter(([, beam]) => beam >= 0);
      return { x: own.map(([slot]) => slot), y: own.map(([, beam]) => beam) };
    };
    return { assigned: series(this.#assigned), measured: series(this.#measured) };
  }
}
