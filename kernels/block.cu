// Small networks. A thread holds a node in its registers for a whole chunk of steps, with its links if they are few.
// A block has one point, or if PACKED, each of its warps has as many points as fit.

constexpr int SIGNAL_STRIDE = PACKED ? WARP : MOST_THREADS;  // a constant, so that one address serves all signals

struct ResidentNode : BlockNode {
    int sources[HELD_LINKS + 1];  // one more, since an array cannot be empty
    real weights[HELD_LINKS + 1];
    real own_uniforms[PACKED ? UNIFORMS + 1 : 1];

    __device__ ResidentNode(const Job& job, int position, int thread, real* signals)
        : BlockNode(job, position, thread, 0, signals, SIGNAL_STRIDE) {}

    // A column that is too short is filled up with links of the weight 0.
    template <int SET> __device__ void hold_links() {
        if constexpr (first_held(SET) >= 0) {
            const Column links = column(SET);
#pragma unroll
            for (int k = 0; k < depth_of(SET); ++k) {
                const wide link = links.first + k * WARP;
                sources[first_held(SET) + k] = (link < links.end ? job.link_sources[link] : node) * SIGNALS_TOGETHER;
                weights[first_held(SET) + k] = link < links.end ? job.link_weights[link] : 0;
            }
        }
        if constexpr (SET + 1 < SETS) hold_links<SET + 1>();
    }

    template <int SET, int COUNT> __device__ void gather(const real* const (&signals)[COUNT], real (&sums)[COUNT]) const {
        if constexpr (first_held(SET) < 0) {
            Node::gather<SET>(signals, sums);
        } else {
#pragma unroll
            for (int link = first_held(SET); link < first_held(SET) + depth_of(SET); ++link)
#pragma unroll
                for (int k = 0; k < COUNT; ++k) sums[k] = fma(weights[link], signals[k][sources[link]], sums[k]);
        }
    }

    __device__ real uniform(int k) const { return PACKED ? own_uniforms[k] : uniforms[k]; }
};

// Gives this thread its node. A block's uniforms are read from shared memory at each use, and so take no registers.
__device__ inline ResidentNode placed(const Job& job, real* shared) {
    if constexpr (PACKED) {
        const int warp = threadIdx.x / WARP;
        const int lane = threadIdx.x % WARP;
        const int warps = blockDim.x / WARP;
        const int points_a_warp = WARP / job.nodes;
        const int point_in_warp = min(lane / job.nodes, points_a_warp - 1);
        const int first_lane = point_in_warp * job.nodes;
        const int position = (blockIdx.x * warps + warp) * points_a_warp + point_in_warp;
        real* signals = shared + warp * SIGNALS * WARP + first_lane * SIGNALS_TOGETHER;
        ResidentNode node(job, position, lane - first_lane, signals);
#pragma unroll
        for (int k = 0; k < UNIFORMS; ++k) node.own_uniforms[k] = node.uniforms[k];
        return node;
    } else {
        ResidentNode node(job, blockIdx.x, threadIdx.x, shared);
        real* uniforms = shared + SIGNALS * SIGNAL_STRIDE;
        for (int k = threadIdx.x; k < UNIFORMS; k += blockDim.x) uniforms[k] = node.uniforms[k];
        node.uniforms = uniforms;
        __syncthreads();  // all uniforms are there before any is used
        return node;
    }
}

template <int PASS> __device__ inline void passes_from(ResidentNode& node) {
    formula::pass<PASS>(node);
    if constexpr (PASS + 1 < PASSES) {
        end_pass();
        passes_from<PASS + 1>(node);
    }
}

// The bound makes every compiler fit the registers to the block.
extern "C" __global__ void __launch_bounds__(MOST_THREADS) advance_block(STEPPING_ARGUMENTS(AS_PARAMETER) int) {
    DYNAMIC_SHARED(shared);
    const Job job = {STEPPING_ARGUMENTS(AS_VALUE)};
    ResidentNode node = placed(job, shared);
    node.hold_links<0>();
#pragma unroll
    for (int r = 0; r < LASTING_ROWS; ++r) node.load(r);

    for (; node.index < node.steps; node.next_step()) {
        node.begin_step(PACKED ? nodes : blockDim.x);
        passes_from<0>(node);
        formula::finish_step(node);
        end_step();
    }
#pragma unroll
    for (int r = 0; r <= OUTPUT; ++r) node.store(r);
}
