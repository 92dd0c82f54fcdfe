#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "r2b2/image.hpp"
#include "report/table.hpp"

namespace r2b2 {

struct Chart {
  struct Series {
    std::string name;
    std::vector<double> x;
    std::vector<double> y;
    /// Half the height of a band around the line, if it has one.
    std::vector<double> errors;
  };

  std::string title;
  std::string x_label;
  std::string y_label;
  std::vector<Series> series;
  bool log_x = false;
  bool stepped = false;
  /// The vertical axis runs from 0 to 100.
  bool percent = false;
  /// If above 0, the chart is a square map, whose axes both run from minus this to this.
  double extent = 0;
};

/// Shares in a grid, each with a bar.
struct Scoreboard {
  struct Score {
    /// Empty where nothing was measured.
    std::optional<double> share;
    /// It stands under the figure.
    std::string note;
    /// The figure is struck out, and has no bar.
    bool is_void = false;
  };

  std::vector<std::string> header;
  std::vector<std::pair<std::string, std::vector<Score>>> rows;
};

/// Escapes text for HTML or XML.
std::string as_markup(const std::string& text);

/// One HTML file that needs nothing else. All that it is given is text, never markup.
class Page {
 public:
  enum class Tone { kPlain, kVerdict, kWarning, kNote, kHeadline, kAlarm };

  explicit Page(std::string title) : title_(std::move(title)) {}

  void heading(const std::string& text);
  void paragraph(const std::string& text, Tone tone = Tone::kPlain);
  /// Rows past the first `rows_shown` are folded away.
  void table(const Table& table, std::size_t rows_shown = SIZE_MAX);
  /// Names, each with its value beside it. Empty values are left out.
  void facts(const std::vector<std::pair<std::string, std::string>>& facts);
  /// A question, with its answer beside it.
  void answer(const std::string& question, const std::vector<std::string>& lines,
              Tone tone = Tone::kPlain);
  void answer(const std::string& question, const Scoreboard& board);
  void chart(const Chart& chart);
  /// Pictures side by side, each with its caption.
  void strip(const std::string& title, const std::vector<std::pair<Image, std::string>>& pictures);

  [[nodiscard]] std::string html() const;

 private:
  std::string title_;
  std::string body_;
};

}  // namespace r2b2
