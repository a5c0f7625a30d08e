// What a thread knows of its node. The generated passes are written against this, and serve every kind of kernel.
// Nodes are numbered in the order of `_links.py`, which need not be the user's.

// The arguments of every stepping kernel, in the order in which `_cupy.py` passes them.
#define STEPPING_ARGUMENTS(X)                                                                                   \
    X(real*, data)                    /* [point][row][stride] */                                                \
    X(real*, history)                 /* [point][slot][memory][node][4] */                                      \
    X(real*, timeline)                /* the same as [point][memory][node][slot][4], if there are far links */  \
    X(real*, arrived)                 /* [point][stream][half step][AHEAD][node], over the far links */         \
    X(const real*, uniforms)          /* [point][UNIFORMS] */                                                   \
    X(const wide*, warp_links)        /* the fields of `Links` */                                               \
    X(const int*, warp_hubs) X(const Hub*, hubs) X(const wide*, far_starts)                                     \
    X(const int*, link_sources) X(const real*, link_weights) X(const real*, link_delays)                        \
    X(const int*, node_numbers)                                                                                 \
    X(const unsigned long long*, noise_keys) /* [point] */                                                      \
    X(const int*, frame_places)       /* [node]: its place in a frame, or -1 */                                 \
    X(int, nodes) X(int, stride) X(int, rows) X(int, slots) X(int, recorded_nodes) X(int, has_far_links)        \
    X(const Chunk*, chunk)                                                                                      \
    X(const real*, clock)             /* [running][half step][SCHEDULES] */                                     \
    X(real*, frames)                  /* [running][frame][RECORDED][recorded node] */                           \
    X(real*, sums)                    /* [step][running][warp], of the output */

// A node with more links than its lane has room for. The whole warp reads the rest.
struct Hub {
    wide lane, first, last;
};

#define AS_PARAMETER(type, name) type name,
#define AS_FIELD(type, name) type name;
#define AS_VALUE(type, name) name,

struct Job {
    STEPPING_ARGUMENTS(AS_FIELD)
};

struct Node {
    const Job& job;
    const int steps;
    const int position;  // among the running points
    const wide point;
    const int thread;   // within the point
    const bool exists;  // a thread without a node mirrors one, meets the barriers, and writes nothing
    const int node;
    const int warps;    // of the point
    const real* uniforms;
    real row[ROWS];  // indexed by constants only, and so kept in registers

    // A kernel that stays with its node reads these once. In the others the compiler drops what a pass does not use.
    const int frame_place;
    const unsigned long long noise_key;
    const int noise_number;
    const int sums_a_step;

    // Of the step under way.
    int index;  // within the chunk
    int slot;
    real* sum;  // where the warp's sum of the output goes
    real* frame;  // where the node's next record goes
    Counter counters[1 + CHANNELS];

    __device__ Node(const Job& job, int wanted, int thread, int index)
        : job(job), steps(job.chunk->steps), position(min(wanted, int(job.chunk->running) - 1)),
          point(job.chunk->point(position)), thread(thread), exists(thread < job.nodes && wanted == position),
          node(min(thread, job.nodes - 1)), warps((job.nodes + WARP - 1) / WARP),
          uniforms(job.uniforms + point * UNIFORMS), frame_place(exists ? job.frame_places[node] : -1),
          noise_key(CHANNELS ? job.noise_keys[point] : 0), noise_number(job.node_numbers[node]),
          sums_a_step(int(job.chunk->running) * warps), index(index),
          slot(unsigned(int(job.chunk->slot) + index) % unsigned(job.slots)),
          sum(job.sums + wide(index) * sums_a_step + position * warps + unsigned(node) / WARP) {
#pragma unroll
        for (int k = 0; k <= CHANNELS; ++k) counters[k].begin(job.chunk->cadences[k], index);
        const wide frames_before = position * job.chunk->frame_count + counters[0].count;
        frame = job.frames + frames_before * RECORDED * job.recorded_nodes + frame_place;
    }

    __device__ void next_step() {
        ++index;
        slot = slot + 1 < job.slots ? slot + 1 : 0;
        sum += sums_a_step;
#pragma unroll
        for (int k = 0; k <= CHANNELS; ++k) counters[k].next();
    }

    __device__ real uniform(int k) const { return uniforms[k]; }
    __device__ real* in_memory(int r) const { return job.data + (point * job.rows + r) * job.stride; }
    __device__ void load(int r) { row[r] = in_memory(r)[node]; }
    __device__ void store(int r) const { if (exists) in_memory(r)[node] = row[r]; }

    __device__ real clock(int schedule, int half_steps) const {
        return job.clock[(wide(position) * (2 * steps + 1) + 2 * index + half_steps) * SCHEDULES + schedule];
    }

    // The node's column in its warp's table of a set's links: every WARP-th from `first` up to `end`.
    struct Column {
        wide first, end;
    };

    __device__ int warp_in(int set) const { return set * (warps + 1) + unsigned(node) / WARP; }

    __device__ Column column(int set) const {
        return {job.warp_links[warp_in(set)] + unsigned(node) % WARP, job.warp_links[warp_in(set) + 1]};
    }

    // add(link, sums) for each incoming link of a set, but the far ones.
    template <int SET, int COUNT, class Add> __device__ void sum_over_links(real (&sums)[COUNT], Add add) const {
        const Column links = column(SET);
        if constexpr (depth_of(SET) > 0) {  // without a loop, all the loads can be under way at once
            const int span = links.end - links.first;
#pragma unroll
            for (int k = 0; k < depth_of(SET); ++k)
                if (k * WARP < span) add(links.first + k * WARP, sums);
        } else {
            for (wide link = links.first; link < links.end; link += WARP) add(link, sums);
            if constexpr (!PACKED) add_hubs(warp_in(SET), sums, add);
        }
    }

    template <int COUNT, class Add> __device__ void add_hubs(int warp, real (&sums)[COUNT], Add add) const {
        for (int k = job.warp_hubs[warp]; k < job.warp_hubs[warp + 1]; ++k) {
            const Hub& hub = job.hubs[k];
            real parts[COUNT] = {};
            for (wide link = hub.first + thread % WARP; link < hub.last; link += WARP) add(link, parts);
#pragma unroll
            for (int s = 0; s < COUNT; ++s) {
                const real total = __shfl_sync(WHOLE_WARP, warp_sum(parts[s]), 0);
                if (node % WARP == hub.lane) sums[s] += total;
            }
        }
    }

    // One walk over the links serves all signals of a pass.
    template <int SET, int COUNT> __device__ void gather(const real* const (&signals)[COUNT], real (&sums)[COUNT]) const {
        sum_over_links<SET>(sums, [&](wide link, real (&totals)[COUNT]) {
            const unsigned source = job.link_sources[link] * SIGNALS_TOGETHER;
            const real weight = job.link_weights[link];
#pragma unroll
            for (int k = 0; k < COUNT; ++k) totals[k] = fma(weight, signals[k][source], totals[k]);
        });
    }

    // A pass's k-th sum over a wide kernel, which `convolution.cu` has left in one of the last rows.
    __device__ real convolved(int k) const { return in_memory(job.rows - CONVOLVED_ROWS + k)[node]; }

    __device__ real draw(int channel, bool uniform, bool shared) const {
        return random_number(noise_key, shared ? 0 : noise_number, channel, counters[1 + channel].count, uniform);
    }

    __device__ Past past(int memory) const {
        real* cubics = job.history + (point * job.slots * MEMORIES + memory) * job.nodes * 4;
        return {cubics, wide(MEMORIES) * job.nodes * 4, 4, job.slots, slot};
    }

    // `later` is under AHEAD, and so under the slots of a job that has far links.
    __device__ Past past_along_time(int memory, int later) const {
        real* cubics = job.timeline + (point * MEMORIES + memory) * job.nodes * job.slots * 4;
        const int then = slot + later;
        return {cubics, 4, wide(job.slots) * 4, job.slots, then < job.slots ? then : then - job.slots};
    }

    __device__ real* arrived(int stream, int half_steps, int later) const {
        return job.arrived + (((point * STREAMS + stream) * 3 + half_steps) * AHEAD + later) * job.nodes;
    }

    __device__ real recall(int memory, int half_steps, real delay) const {
        return exists ? past(memory).value(node, delay - real(0.5) * half_steps) : 0;
    }

    // A stream is a delayed set of links, with one memory that it carries.
    template <int STREAM> __device__ real recall_over_links(int half_steps) const {
        const Past signal = past(memory_of(STREAM));
        real received[1] = {job.has_far_links ? arrived(STREAM, half_steps, index % AHEAD)[node] : 0};
        sum_over_links<set_of(STREAM)>(received, [&](wide link, real (&total)[1]) {
            const real behind = job.link_delays[link] - real(0.5) * half_steps;
            total[0] = fma(job.link_weights[link], signal.value(job.link_sources[link], behind), total[0]);
        });
        return received[0];
    }

    // A far link is at least AHEAD steps long, so what it brings in that many steps is known already. Neighbouring
    // tasks take neighbouring steps of the same links, whose cubics lie side by side.
    __device__ void read_ahead(int task) const {
        const int target = task / AHEAD, later = task % AHEAD;
#pragma unroll
        for (int stream = 0; stream < STREAMS; ++stream) {
            const Past signal = past_along_time(memory_of(stream), later);
            const wide* starts = job.far_starts + wide(set_of(stream)) * (job.nodes + 1);
            real sums[3] = {};
            for (wide link = starts[target]; link < starts[target + 1]; ++link)
#pragma unroll
                for (int half = 0; half < 3; ++half) {
                    const real sent = signal.value(job.link_sources[link], job.link_delays[link] - real(0.5) * half);
                    sums[half] = fma(job.link_weights[link], sent, sums[half]);
                }
#pragma unroll
            for (int half = 0; half < 3; ++half) arrived(stream, half, later)[target] = sums[half];
        }
    }

    __device__ void remember(int memory, real c0, real c1, real c2, real c3) const {
        if (exists) past(memory).keep(node, {c0, c1, c2, c3});
        if (exists && is_sent(memory) && job.has_far_links) past_along_time(memory, 0).keep(node, {c0, c1, c2, c3});
    }

    // Each of the RECORDED values in turn.
    __device__ void record(real value) {
        if (!counters[0].is_due() || frame_place < 0) return;
        *frame = value;
        frame += job.recorded_nodes;
    }

    __device__ void add_to_mean() const {
        real total;
        if constexpr (PACKED) total = warp_sum<POINT_LANES>(row[OUTPUT], job.nodes - thread);
        else total = warp_sum(exists ? row[OUTPUT] : 0);
        if (PACKED ? exists && thread == 0 : unsigned(thread) % WARP == 0) *sum = total;
    }
};

// For kernels that keep the rows in memory. The first ROWS_AT_HAND are in the registers already.
template <int PASS, int ROWS_AT_HAND, class Kind> __device__ inline void load_for(Kind& node) {
#pragma unroll
    for (int r = ROWS_AT_HAND; r < ROWS; ++r)
        if (traffic(PASS, r) == 'L' || traffic(PASS, r) == 'B') node.load(r);
}

template <int PASS, class Kind> __device__ inline void store_after(Kind& node) {
#pragma unroll
    for (int r = 0; r < ROWS; ++r)
        if (traffic(PASS, r) == 'S' || traffic(PASS, r) == 'B') node.store(r);
}
