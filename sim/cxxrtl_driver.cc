// The C interface that cxxrtl.py loads. That module writes design.cc and members.inc.
#include <cstring>

#include "design.cc"

namespace {

struct Span {
  void *data;
  size_t bytes;
};

template <size_t Bits> Span span(cxxrtl::value<Bits> &value) { return {value.data, sizeof value}; }
template <size_t Bits> Span span(cxxrtl::wire<Bits> &wire) { return {wire.curr.data, sizeof wire}; }
template <size_t Bits> Span span(cxxrtl::memory<Bits> &memory) {
  return {&memory[0], memory.depth * sizeof memory[0]};
}

// Unlike CXXRTL's own commit, these do not branch on whether anything changed.
template <size_t Bits> void latch(cxxrtl::value<Bits> &) {}
template <size_t Bits> void latch(cxxrtl::wire<Bits> &wire) { wire.curr = wire.next; }
template <size_t Bits> void latch(cxxrtl::memory<Bits> &memory) {
  cxxrtl::observer nobody;
  memory.commit(nobody);
}

struct Design final : cxxrtl_design::p_top {
  // A falling edge does nothing, so a clock is one evaluation rather than two.
  __attribute__((flatten)) void clock() {
    p_clk.data[0] = 1;
    prev_p_clk.data[0] = 0;
    p_top::eval(nullptr);
#define MEMBER(name) latch(name);
#include "members.inc"
#undef MEMBER
  }

  // Inlined with no edge, eval() shrinks to the logic that feeds the outputs.
  __attribute__((flatten)) bool eval_outputs() {
    p_clk.data[0] = prev_p_clk.data[0] = 1;
    return p_top::eval(nullptr);
  }

  void settle() {
    while (!eval_outputs() && commit()) {
    }
  }
};

}  // namespace

extern "C" {

Design *create() { return new Design; }
void destroy(Design *design) { delete design; }
void settle(Design *design) { design->settle(); }

void list_members(Design *design, Span *spans) {
#define MEMBER(name) *spans++ = span(design->name);
#include "members.inc"
}

uint64_t run(Design *design, uint64_t clocks, const uint32_t *const *watched, size_t count) {
  design->settle();
  std::vector<uint32_t> before;
  for (size_t index = 0; index < count; index++) before.push_back(*watched[index]);
  for (uint64_t done = 1; done <= clocks; done++) {
    design->clock();
    design->settle();
    for (size_t index = 0; index < count; index++)
      if (*watched[index] != before[index]) return done;
  }
  return clocks;
}
}
