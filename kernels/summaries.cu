// The few numbers that the host needs after a chunk.

__device__ inline wide thread_number() { return wide(blockIdx.x) * blockDim.x + threadIdx.x; }

// totals[k] from sums[k][warp], by a warp for each.
extern "C" __global__ void add_warps(const real* sums, int warps, int count, real* totals) {
    const wide k = thread_number() / WARP;
    if (k >= count) return;
    real total = 0, lost = 0;  // Kahan's sum: float32 would drift over a million nodes
    for (int warp = threadIdx.x % WARP; warp < warps; warp += WARP) {
        const real term = sums[k * warps + warp] - lost;
        const real next = total + term;
        lost = (next - total) - term;
        total = next;
    }
    total = warp_sum(total);
    if (threadIdx.x % WARP == 0) totals[k] = total;
}

// results[latest, lowest or highest][running] from totals[step][running]. NaN stays.
extern "C" __global__ void outline(const real* totals, int running, int steps, real* results) {
    const wide position = thread_number();
    if (position >= running) return;
    real latest = totals[position], lowest = latest, highest = latest;
    for (wide step = 1; step < steps; ++step) {
        latest = totals[step * running + position];
        lowest = latest < lowest || latest != latest ? latest : lowest;
        highest = latest > highest || latest != latest ? latest : highest;
    }
    results[position] = latest;
    results[running + position] = lowest;
    results[2 * running + position] = highest;
}

// picked[position][step] from totals[step][running], for `steps` steps from `first` on.
extern "C" __global__ void pick(const real* totals, const wide* positions, int running, int count, int first, int every,
                                int steps, real* picked) {
    const wide k = thread_number();
    if (k < wide(count) * steps) picked[k] = totals[(first + k % steps * every) * running + positions[k / steps]];
}

// results[field of `Survey`][point][part]. A part of a point's nodes is taken by `lanes` threads: one, or a warp.
extern "C" __global__ void survey(const real* data, const wide* points, const real* scales, int nodes, int stride,
                                  int rows, int reference_row, int parts, int lanes, int count, real* results) {
    const wide k = thread_number() / lanes;
    if (k >= count && lanes > 1) return;
    const real* point = data + points[k < count ? k / parts : 0] * rows * stride;
    real total = 0, greatest = 0, once = 0, twice = 0;
    for (int node = k % parts * lanes + threadIdx.x % lanes; node < nodes; node += parts * lanes) {
        real distance = 0;
        for (int v = 0; v < VARIABLES; ++v) {
            const real origin = reference_row < 0 ? 0 : point[wide(reference_row + v) * stride + node];
            distance += scales[v] * fabs(point[wide(v) * stride + node] - origin);
        }
        const real spikes = point[wide(VARIABLES) * stride + node];
        total += distance;
        greatest = distance > greatest ? distance : greatest;
        once += spikes >= 1;
        twice += spikes >= 2;
    }
    if (lanes > 1) {
        total = warp_sum(total);
        greatest = warp_max(greatest);
        once = warp_sum(once);
        twice = warp_sum(twice);
    }
    if (k < count && threadIdx.x % lanes == 0) {
        results[k] = total;
        results[count + k] = greatest;
        results[2 * count + k] = once;
        results[3 * count + k] = twice;
    }
}

// sums[frame][channel] from frames[frame][recorded node], with weights in the form of a CSR matrix.
// A warp takes one channel of a few frames, for which it reads the weights once.
extern "C" __global__ void read_out(const real* frames, int count, int recorded_nodes, const wide* starts,
                                    const int* nodes, const real* weights, int channels, real* sums) {
    const wide warp = thread_number() / WARP;
    const wide first = warp / channels * FRAMES_READ_AT_ONCE;
    const int channel = warp % channels;
    if (first >= count) return;
    real totals[FRAMES_READ_AT_ONCE] = {};
    for (wide entry = starts[channel] + threadIdx.x % WARP; entry < starts[channel + 1]; entry += WARP)
#pragma unroll
        for (int k = 0; k < FRAMES_READ_AT_ONCE; ++k)
            if (first + k < count)
                totals[k] = fma(weights[entry], frames[(first + k) * recorded_nodes + nodes[entry]], totals[k]);
#pragma unroll
    for (int k = 0; k < FRAMES_READ_AT_ONCE; ++k) {
        const real total = warp_sum(totals[k]);
        if (threadIdx.x % WARP == 0 && first + k < count) sums[(first + k) * channels + channel] = total;
    }
}
