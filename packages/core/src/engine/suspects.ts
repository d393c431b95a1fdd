import { EXPIRIES_TO_SUSPECT } from '../store/message-store.js';
import type { InFlight } from './in-flight.js';
import type { Claimed, Receive } from './leasing/claimer.js';
import type { IsolationGate } from './scheduling/isolation-gate.js';

/** Runs a queue's suspects, one at a time, whenever the gate allows it. */
export class Suspects {
  /** Whether the store may have a suspect to run. */
  waiting = false;

  constructor(
    private readonly gate: IsolationGate,
    private readonly inFlight: InFlight,
    private readonly wake: () => void,
  ) {}

  /** A claim has said that there is a suspect. */
  found(): void {
    this.waiting = true;
  }

  /** The time until `runOne` may be called. Asking closes the gate, once it is the suspects' turn. */
  turnInMs(hurry: boolean): number {
    return this.waiting ? this.gate.ask(this.wake, hurry) : Infinity;
  }

  /** Claims a suspect and starts it. It does not wait for the suspect to end. */
  async runOne(claim: (receive: Receive) => Promise<Claimed>): Promise<void> {
    const ended = this.gate.startSuspect();
    let mayReopen = true;
    const receive: Receive = (lease, { messages }) => {
      // After one death as a suspect, the next can make it a dead letter.
      const isLastChance = (messages[0]?.expiries ?? Infinity) > EXPIRIES_TO_SUSPECT;
      const isAlone = isLastChance && this.gate.insist(this.wake);
      mayReopen = isAlone;
      if (isLastChance && !isAlone) return this.inFlight.giveBack(lease, messages);
      return this.inFlight.add(lease, messages, false);
    };
    const end = (reopen: boolean): void => {
      if (reopen) this.gate.reopen(this.wake);
      ended();
    };
    try {
      const { lease } = await claim(receive);
      this.waiting &&= lease !== undefined;
      if (lease) void lease.ended.then(() => end(mayReopen));
      else end(true);
    } catch (error) {
      end(true);
      throw error;
    }
  }

  /** The dispatcher stops, or cannot go on for now, so other work must not wait for its suspects. */
  withdraw(): void {
    this.waiting = false;
    this.gate.reopen(this.wake);
  }
}
