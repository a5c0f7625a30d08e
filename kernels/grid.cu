// Large networks. A thread holds a node for one pass, and the end of the launch is the barrier.
// Where it is safe, a step's last pass goes straight on into the next step's first, with the state still in registers.
// The launches come from a graph, which may have more steps and points than are left.

struct GridNode : Node {
    using Node::Node;
    __device__ const real* signal(int, int r) const { return in_memory(r); }
    __device__ void send(int, real) {}  // the row is stored with the others
};

template <int PASS, int ROWS_AT_HAND> __device__ inline void pass_through_memory(GridNode& node) {
    load_for<PASS, ROWS_AT_HAND>(node);
    formula::pass<PASS>(node);
    store_after<PASS>(node);
}

// Calls work(node) if this thread has one of a running point's `tasks`, which are a multiple of a warp.
template <class Work> __device__ inline void if_due(const Job& job, int offset, int tasks, Work work) {
    const unsigned blocks_a_point = (tasks + GRID_THREADS - 1) / GRID_THREADS;
    const int position = blockIdx.x / blocks_a_point;
    const int thread = blockIdx.x % blocks_a_point * GRID_THREADS + threadIdx.x;
    const int index = job.chunk->done + offset;
    if (thread >= tasks || position >= job.chunk->running || index >= job.chunk->steps) return;
    GridNode node(job, position, thread, index);
    work(node);
}

template <int PASS> __device__ inline void advance_grid(const Job& job, int offset) {
    if_due(job, offset, job.stride, [](GridNode& node) {
        pass_through_memory<PASS, 0>(node);
        if constexpr (PASS == PASSES - 1) {
            formula::finish_step(node);
            node.next_step();
            if (node.index == node.steps) node.store(OUTPUT);
            else if constexpr (JOINS_STEPS) pass_through_memory<0, VARIABLES>(node);
        }
    });
}

#define GRID_KERNEL(PASS)                                                                          \
    extern "C" __global__ void advance_grid_##PASS(STEPPING_ARGUMENTS(AS_PARAMETER) int offset) { \
        advance_grid<PASS>({STEPPING_ARGUMENTS(AS_VALUE)}, offset);                                \
    }

FOR_EACH_PASS(GRID_KERNEL)

extern "C" __global__ void read_ahead(STEPPING_ARGUMENTS(AS_PARAMETER) int offset) {
    const Job job = {STEPPING_ARGUMENTS(AS_VALUE)};
    if_due(job, offset, stride * AHEAD, [&](GridNode& node) {
        if (node.thread < nodes * AHEAD) node.read_ahead(node.thread);
    });
}

extern "C" __global__ void count_steps(Chunk* chunk, int steps) { chunk->done += steps; }
