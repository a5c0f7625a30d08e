// What changes from one chunk of steps to the next. It is in memory, so that one graph of launches can serve them all.

// Something that happens once in `period` steps, and last did `phase` steps before the chunk. Both fit an int.
struct Cadence {
    wide count, phase, period;
};

struct Chunk {
    wide steps, frame_count, running;
    wide slot;  // of the first step, in the ring of past steps
    wide done;  // steps, before the graph that is under way
    Cadence cadences[1 + CHANNELS];  // of the frames, and of each noise's draws
    __device__ wide point(int position) const { return reinterpret_cast<const wide*>(this + 1)[position]; }
};

// A cadence at some step. Going on to the next takes no division, which in 64 bits is a long subroutine.
struct Counter {
    wide count;
    int phase, period;

    __device__ void begin(const Cadence& cadence, int index) {
        period = cadence.period;
        const unsigned passed = int(cadence.phase) + index;
        count = cadence.count + passed / unsigned(period);
        phase = passed % unsigned(period);
    }

    __device__ bool is_due() const { return phase + 1 == period; }  // at the end of this step

    __device__ void next() {
        count += is_due();
        phase = is_due() ? 0 : phase + 1;
    }
};
