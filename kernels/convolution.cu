// Sums over a wide kernel, by Fourier transforms. A block is one warp, and transforms one line of a point's field.
// The three kernels run in turn between two passes. `Convolution.apply` does the same on the host.

struct alignas(2 * sizeof(real)) Complex {
    real x, y;
};

// The arguments of all three, in the order in which `_convolving.py` passes them.
#define CONVOLVING_ARGUMENTS(X)                                                                              \
    X(real*, data) X(int, data_rows) X(int, stride)                                                          \
    X(const int*, cell_nodes)         /* [row][column]: its node, or -1 */                                   \
    X(const real*, sending) X(const real*, receiving) /* [node]: factors */                                  \
    X(const real*, spectrum)          /* [width / 2 + 1][height], scaled for the transforms */               \
    X(const real*, roots_across) X(const real*, roots_down) /* exp(-2 pi i k / length) */                    \
    X(int, rows) X(int, columns) X(int, height) X(int, width) /* of the field; and with its padding */       \
    X(real, noise)                    /* times the largest signal is the least sum that is not 0 */          \
    X(real*, waves)                   /* [running][row][width / 2 + 1], complex */                           \
    X(real*, largest)                 /* [running][row]: the size of its largest signal */                   \
    X(real*, scratch)                 /* [block][2][length of its line], complex */                          \
    X(const Chunk*, chunk) X(int, sent_row) X(int, sum_row)

struct Convolving {
    CONVOLVING_ARGUMENTS(AS_FIELD)

    __device__ int frequencies() const { return width / 2 + 1; }  // a real row's others are their mirror images
    __device__ real* row_of(int position, int r) const { return data + (chunk->point(position) * data_rows + r) * stride; }
    __device__ Complex* line(int length) const { return reinterpret_cast<Complex*>(scratch) + wide(blockIdx.x) * 2 * length; }

    __device__ Complex& wave(int position, int row, int frequency) const {
        return reinterpret_cast<Complex*>(waves)[(wide(position) * rows + row) * frequencies() + frequency];
    }

    __device__ bool is_due(int position, int offset) const {
        return position < chunk->running && chunk->done + offset < chunk->steps;
    }
};

__device__ inline Complex conjugate(Complex z) { return {z.x, -z.y}; }

__device__ inline int radix_of(int length) {
    if (length % 4 == 0) return 4;
    for (int factor = 2; factor * factor <= length; ++factor)
        if (length % factor == 0) return factor;
    return length;
}

// Stockham's transform, of any length. It goes to and fro between `from` and `to`, and returns where it has ended.
__device__ inline Complex* transform(Complex* from, Complex* to, int length, const real* root_parts) {
    const Complex* roots = reinterpret_cast<const Complex*>(root_parts);
    for (int done = 1;;) {
        __syncthreads();  // all have written the line before any reads it
        if (done == length) return from;
        const int radix = radix_of(length / done);
        const int span = done * radix;
        for (int k = threadIdx.x; k < length; k += WARP) {
            const Complex* terms = from + k / span * done + k % done;
            const int turn = k % span * (length / span);
            Complex sum = terms[0];
            for (int term = 1, angle = turn; term < radix; ++term) {
                const Complex a = terms[term * (length / radix)], b = roots[angle];
                sum = {fma(a.x, b.x, fma(-a.y, b.y, sum.x)), fma(a.x, b.y, fma(a.y, b.x, sum.y))};
                angle += angle + turn < length ? turn : turn - length;
            }
            to[k] = sum;
        }
        Complex* const result = to;
        to = from;
        from = result;
        done = span;
    }
}

extern "C" __global__ void transform_rows(CONVOLVING_ARGUMENTS(AS_PARAMETER) int offset) {
    const Convolving job = {CONVOLVING_ARGUMENTS(AS_VALUE)};
    const int position = blockIdx.x / rows, row = blockIdx.x % rows;
    if (!job.is_due(position, offset)) return;

    const real* sent = job.row_of(position, sent_row);
    Complex* line = job.line(width);
    real greatest = 0;
    for (int column = threadIdx.x; column < width; column += WARP) {
        const int node = column < columns ? cell_nodes[row * columns + column] : -1;
        const real signal = node < 0 ? 0 : sent[node] * sending[node];
        greatest = fabs(signal) > greatest ? fabs(signal) : greatest;
        line[column] = {signal, 0};
    }
    greatest = warp_max(greatest);
    if (threadIdx.x == 0) largest[blockIdx.x] = greatest;

    const Complex* result = transform(line, line + width, width, roots_across);
    for (int k = threadIdx.x; k < job.frequencies(); k += WARP) job.wave(position, row, k) = result[k];
}

// A transform is undone by taking it again of the conjugate. The waves stay conjugated for `restore_rows`.
extern "C" __global__ void filter_columns(CONVOLVING_ARGUMENTS(AS_PARAMETER) int offset) {
    const Convolving job = {CONVOLVING_ARGUMENTS(AS_VALUE)};
    const int position = blockIdx.x / job.frequencies(), frequency = blockIdx.x % job.frequencies();
    if (!job.is_due(position, offset)) return;

    Complex* line = job.line(height);
    for (int row = threadIdx.x; row < height; row += WARP)
        line[row] = row < rows ? job.wave(position, row, frequency) : Complex{0, 0};
    Complex* there = transform(line, line + height, height, roots_down);
    for (int k = threadIdx.x; k < height; k += WARP) {
        const real gain = spectrum[frequency * height + k];
        there[k] = conjugate({gain * there[k].x, gain * there[k].y});
    }
    const Complex* back = transform(there, there == line ? line + height : line, height, roots_down);
    for (int row = threadIdx.x; row < rows; row += WARP) job.wave(position, row, frequency) = back[row];
}

extern "C" __global__ void restore_rows(CONVOLVING_ARGUMENTS(AS_PARAMETER) int offset) {
    const Convolving job = {CONVOLVING_ARGUMENTS(AS_VALUE)};
    const int position = blockIdx.x / rows, row = blockIdx.x % rows;
    if (!job.is_due(position, offset)) return;

    real greatest = 0;
    for (int other = threadIdx.x; other < rows; other += WARP) {
        const real size = largest[position * rows + other];
        greatest = size > greatest ? size : greatest;
    }
    const real least_sum = noise * __shfl_sync(WHOLE_WARP, warp_max(greatest), 0);

    Complex* line = job.line(width);
    for (int k = threadIdx.x; k < width; k += WARP)
        line[k] = k < job.frequencies() ? job.wave(position, row, k) : conjugate(job.wave(position, row, width - k));
    const Complex* result = transform(line, line + width, width, roots_across);

    real* sums = job.row_of(position, sum_row);
    for (int column = threadIdx.x; column < columns; column += WARP) {
        const int node = cell_nodes[row * columns + column];
        const real sum = result[column].x;
        if (node >= 0) sums[node] = fabs(sum) < least_sum ? 0 : sum * receiving[node];
    }
}
