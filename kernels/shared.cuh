// What the kernels that hold whole points in a block have in common. Signals go through shared memory.

#ifndef DYNAMIC_SHARED
#define DYNAMIC_SHARED(name) extern __shared__ __align__(16) real name[]  // so that one load can take several uniforms
#endif

struct BlockNode : Node {
    real* signals;  // of the point's first node
    int signal_stride;

    __device__ BlockNode(const Job& job, int position, int thread, int index, real* signals, int signal_stride)
        : Node(job, position, thread, index), signals(signals), signal_stride(signal_stride) {}

    // A node's signals that are gathered together lie side by side, so that one load takes them all.
    __device__ real* signal(int slot, int = 0) const {
        return signals + slot / SIGNALS_TOGETHER * SIGNALS_TOGETHER * signal_stride + slot % SIGNALS_TOGETHER;
    }

    // A thread without a node has a place too, which nobody reads.
    __device__ void send(int slot, real value) { signal(slot)[thread * SIGNALS_TOGETHER] = value; }

    // `threads` of the block belong to this point.
    __device__ void begin_step(int threads) const {
        if (!STREAMS || !job.has_far_links || index % AHEAD) return;
        for (int task = thread; task < job.nodes * AHEAD && (exists || !PACKED); task += threads) read_ahead(task);
        __syncthreads();  // all have read ahead before any takes what arrives
    }
};

__device__ inline void end_pass() {
    __syncthreads();  // all have sent before any gathers
}

__device__ inline void end_step() {
    if (STEPS_NEED_BARRIER) __syncthreads();  // all have gathered before any sends again
}
