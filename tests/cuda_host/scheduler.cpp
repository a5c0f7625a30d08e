// Each CUDA thread is a fiber, and each barrier or shuffle a switch back to the scheduler.
// A warp runs as far as it can before the next one starts, which is the order that exposes a missing barrier.
#define SCHEDULER
#include "device.h"

#include <stdlib.h>
#include <string.h>

Index threadIdx, blockIdx, blockDim;
void* emulated_shared;

namespace {

constexpr unsigned WARP = 32, MOST_THREADS = 1024, STACK = 64 * 1024 + 320, GUARD = 4096, MOST_SHARED = 256 * 1024;
enum Order { FORWARD, REVERSE, SHUFFLED };
enum Waiting { READY, AT_SHUFFLE, AT_BARRIER, DONE };

alignas(64) char stacks[MOST_THREADS][STACK];
void fiber_main();

#if defined(__x86_64__) && defined(__linux__)
// swapcontext makes a system call for the signal mask, and is ten times slower.
struct Context { void* stack; };
extern "C" void switch_fiber(Context* from, Context* to);
asm(".text\n.hidden switch_fiber\nswitch_fiber:\n"
    "push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
    "mov %rsp, (%rdi); mov (%rsi), %rsp\n"
    "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; pop %rax; jmp *%rax\n");
void prepare(Context& context, char* stack) {
    void** top = reinterpret_cast<void**>(stack + STACK);
    top[-2] = reinterpret_cast<void*>(fiber_main);
    context.stack = top - 8;
}
#else
}
#include <ucontext.h>
namespace {
typedef ucontext_t Context;
void switch_fiber(Context* from, Context* to) { swapcontext(from, to); }
void prepare(Context& context, char* stack) {
    getcontext(&context);
    context.uc_stack.ss_sp = stack;
    context.uc_stack.ss_size = STACK;
    makecontext(&context, fiber_main, 0);
}
#endif

struct Fiber { Context context; Waiting waiting; double offered, received; unsigned from; };
Fiber fibers[MOST_THREADS];
Context scheduler;
void (*thread_body)(void**);
void** thread_arguments;

void wait(Waiting reason) {
    fibers[threadIdx.x].waiting = reason;
    switch_fiber(&fibers[threadIdx.x].context, &scheduler);
}

void fiber_main() {
    thread_body(thread_arguments);
    wait(DONE);
}

void arrange(unsigned* items, unsigned count, int order) {
    static unsigned long long seed = 1;
    for (unsigned k = 0; k < count; ++k) {
        items[k] = order == REVERSE ? count - 1 - k : k;
        if (order != SHUFFLED) continue;
        seed = seed * 6364136223846793005ull + 1442695040888963407ull;
        const unsigned other = (seed >> 33) % (k + 1);
        items[k] = items[other];
        items[other] = k;
    }
}

// Returns where the warp's threads now wait, or READY if they do not all wait at the same place.
Waiting run_warp(unsigned first, unsigned count, int order) {
    for (;;) {
        unsigned lanes[WARP];
        arrange(lanes, count, order);
        for (unsigned k = 0; k < count; ++k) {
            threadIdx.x = first + lanes[k];
            switch_fiber(&scheduler, &fibers[threadIdx.x].context);
        }
        Fiber* warp = fibers + first;
        for (unsigned lane = 1; lane < count; ++lane)
            if (warp[lane].waiting != warp[0].waiting) return READY;
        if (warp[0].waiting != AT_SHUFFLE) return warp[0].waiting;
        if (count < WARP) return READY;
        for (unsigned lane = 0; lane < WARP; ++lane)
            warp[lane].received = warp[warp[lane].from < WARP ? warp[lane].from : lane].offered;
    }
}

const char* run_block(int order) {
    const unsigned threads = blockDim.x;
    const unsigned count = (threads + WARP - 1) / WARP;
    for (unsigned thread = 0; thread < threads; ++thread) prepare(fibers[thread].context, stacks[thread]);
    for (;;) {
        unsigned warps[MOST_THREADS / WARP];
        unsigned done = 0;
        arrange(warps, count, order);
        for (unsigned k = 0; k < count; ++k) {
            const unsigned first = warps[k] * WARP;
            const Waiting waiting = run_warp(first, threads - first < WARP ? threads - first : WARP, order);
            if (waiting == READY) return "only part of a warp reached a shuffle or barrier";
            done += waiting == DONE;
        }
        if (done) return done == count ? nullptr : "only part of a block reached a barrier";
    }
}

}  // namespace

void __syncthreads() { wait(AT_BARRIER); }

double emulated_shuffle(double value, unsigned lane) {
    Fiber& fiber = fibers[threadIdx.x];
    fiber.offered = value;
    fiber.from = lane;
    wait(AT_SHUFFLE);
    return fiber.received;
}

const char* emulated_launch(void (*thread)(void**), void** arguments, unsigned count, unsigned threads, long shared_bytes, int order) {
    thread_body = thread;
    thread_arguments = arguments;
    blockDim.x = threads;
    unsigned* blocks = static_cast<unsigned*>(malloc(count * sizeof(unsigned)));
    arrange(blocks, count, order);
    // All bits set is NaN, so a read of what was never written shows.
    alignas(16) static unsigned char shared[GUARD + MOST_SHARED + GUARD];
    memset(shared, 0xff, GUARD + shared_bytes + GUARD);
    emulated_shared = shared + GUARD;
    const char* fault = nullptr;
    for (unsigned k = 0; k < count && !fault; ++k) {
        blockIdx.x = blocks[k];
        memset(emulated_shared, 0xff, shared_bytes);
        fault = run_block(order);
    }
    for (unsigned k = 0; k < GUARD; ++k)
        if (shared[GUARD - 1 - k] != 0xff || shared[GUARD + shared_bytes + k] != 0xff) fault = "overrun of shared memory";
    free(blocks);
    return fault;
}
