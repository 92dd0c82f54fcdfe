#include "report/gate_files.hpp"

#include <fmt/core.h>

#include "data/support/files.hpp"
#include "r2b2/error.hpp"
#include "report/page.hpp"

namespace r2b2 {
namespace {

std::string junit_text(const Gate& gate) {
  const auto safe = [](const std::string& text) { return as_markup(printable(text)); };
  std::string cases;
  int failures = 0;
  for (const Gate::Figure& figure : gate.figures) {
    cases += fmt::format("    <testcase classname=\"{}\" name=\"{}\">\n", safe(figure.defense),
                         safe(figure.name));
    if (figure.failure) {
      cases += fmt::format("      <failure message=\"{0}\">{0}</failure>\n", safe(*figure.failure));
      ++failures;
    }
    cases +=
        fmt::format("      <system-out>{}</system-out>\n    </testcase>\n", safe(figure.result));
  }
  return fmt::format(R"(<?xml version="1.0" encoding="UTF-8"?>
<testsuites>
  <testsuite name="r2b2" tests="{}" failures="{}" errors="0">
{}    <system-out>{}</system-out>
  </testsuite>
</testsuites>
)",
                     gate.figures.size(), failures, cases, safe(gate.rule));
}

/// In a code span, a name makes no link, mention or markup, and with `\|` it ends no table cell.
std::string as_code(const std::string& text) {
  std::string code = "`";
  for (const char letter : printable(text)) {
    code += letter == '`' ? "\\x60" : (letter == '|' ? "\\|" : std::string(1, letter));
  }
  return code + "`";
}

std::string markdown_text(const Gate& gate) {
  constexpr std::size_t kMostImages = 20;
  std::string text = fmt::format(
      "### R2-B2: the gate {}\n\n{}\n\n| Defense | Figure | Result | |\n|---|---|---|---|\n",
      gate.why_missed() ? "is missed" : "is passed", gate.rule);
  for (const Gate::Figure& figure : gate.figures) {
    text += fmt::format("| {} | {} | {} | {} |\n", as_code(figure.defense), figure.name,
                        figure.result, figure.failure ? "**fails**" : "passes");
  }
  if (!gate.worse.empty()) {
    text += fmt::format("\n{} got worse{}\n\n| Image | How |\n|---|---|\n",
                        counted(std::ssize(gate.worse), "image"),
                        gate.worse.size() > kMostImages ? ". The first are:" : ":");
  }
  for (std::size_t i = 0; i < std::min(gate.worse.size(), kMostImages); ++i) {
    text +=
        fmt::format("| {} | {} |\n", as_code(gate.worse[i].first), as_code(gate.worse[i].second));
  }
  return text;
}

}  // namespace

void GateFiles::require_usable(bool has_gate, const std::string& flags) const {
  for (const std::filesystem::path& file : {junit, markdown}) {
    if (!file.empty()) {
      if (!has_gate) {
        throw InputError("--junit and --markdown write a gate's result. Add " + flags + ".");
      }
      require_writable(file);
    }
  }
}

void GateFiles::write(const Gate& gate) const {
  if (!junit.empty()) {
    write_file(junit, junit_text(gate));
  }
  if (!markdown.empty()) {
    write_file(markdown, markdown_text(gate));
  }
}

void describe(Settings& settings, GateFiles& files) {
  settings.add("junit", files.junit, "Also write the gate's result here, as JUnit XML")
      .incidental();
  settings.add("markdown", files.markdown, "The same as Markdown, for a pull request").incidental();
}

}  // namespace r2b2
