#include "report/page.hpp"

#include <fmt/core.h>
#include <openssl/evp.h>

#include <algorithm>
#include <array>

#include "data/image/image_file.hpp"
#include "data/support/json.hpp"
#include "data/support/text.hpp"
#include "report/assets.hpp"

namespace r2b2 {
namespace {

std::string base64(const std::string& bytes) {
  std::string text(4 * (bytes.size() / 3 + 1) + 1, '\0');
  text.resize(EVP_EncodeBlock(reinterpret_cast<unsigned char*>(text.data()),
                              reinterpret_cast<const unsigned char*>(bytes.data()),
                              static_cast<int>(bytes.size())));
  return text;
}

const char* class_of(Page::Tone tone) {
  constexpr std::array kClasses = {"plain", "verdict",  "warning",
                                   "note",  "headline", "headline alarm"};
  return kClasses.at(static_cast<int>(tone));
}

std::string row_html(const std::vector<std::string>& cells, const char* tag,
                     std::size_t text_columns) {
  std::string html = "<tr>";
  for (std::size_t i = 0; i < cells.size(); ++i) {
    html += fmt::format("<{0}{1}>{2}</{0}>", tag, i < text_columns ? " class=\"text\"" : "",
                        as_markup(cells[i]));
  }
  return html + "</tr>\n";
}

std::string table_html(const Table& table, std::size_t first, std::size_t end) {
  std::string html =
      "<div class=\"scroll\"><table>\n" + row_html(table.header, "th", table.text_columns);
  for (std::size_t i = first; i < end; ++i) {
    html += row_html(table.rows[i], "td", table.text_columns);
  }
  return html + "</table></div>\n";
}

std::string score_html(const Scoreboard::Score& score) {
  const std::string figure = fmt::format("<{0}>{1}</{0}>", score.is_void ? 's' : 'b',
                                         score.share ? percent(*score.share) : "");
  return fmt::format(
      R"(<td>{}<span class="bar"><span style="width:{}"></span></span><small>{}</small></td>)",
      figure, percent(score.is_void ? 0 : score.share.value_or(0)), as_markup(score.note));
}

/// A browser would break a line after the hyphens of a flag.
std::string with_whole_flags(const std::string& text) {
  std::vector<std::string> words = split(text, " ");
  for (std::string& word : words) {
    word = word.starts_with("--") ? fmt::format(R"(<span class="flag">{}</span>)", as_markup(word))
                                  : as_markup(word);
  }
  return join(words, " ");
}

std::string answer_html(const std::string& question, const std::string& content, Page::Tone tone) {
  return fmt::format("<section class=\"answer {}\"><h2>{}</h2><div>{}</div></section>\n",
                     class_of(tone), as_markup(question), content);
}

}  // namespace

std::string as_markup(const std::string& text) {
  std::string safe;
  for (const char letter : text) {
    const bool special = std::string_view("&<>\"'").find(letter) != std::string_view::npos;
    safe += special ? fmt::format("&#{};", static_cast<int>(letter)) : std::string(1, letter);
  }
  return safe;
}

void Page::heading(const std::string& text) {
  body_ += fmt::format("<h2>{}</h2>\n", as_markup(text));
}

void Page::paragraph(const std::string& text, Tone tone) {
  body_ += fmt::format("<p class=\"{}\">{}</p>\n", class_of(tone), as_markup(text));
}

void Page::table(const Table& table, std::size_t rows_shown) {
  const std::size_t rows = table.rows.size();
  body_ += table_html(table, 0, std::min(rows, rows_shown));
  if (rows > rows_shown) {
    body_ += fmt::format("<details><summary>{} more</summary>{}</details>\n", rows - rows_shown,
                         table_html(table, rows_shown, rows));
  }
}

void Page::facts(const std::vector<std::pair<std::string, std::string>>& facts) {
  body_ += "<dl>\n";
  for (const auto& [name, value] : facts) {
    if (!value.empty()) {
      body_ += fmt::format("<dt>{}</dt><dd>{}</dd>\n", as_markup(name), with_whole_flags(value));
    }
  }
  body_ += "</dl>\n";
}

void Page::answer(const std::string& question, const std::vector<std::string>& lines, Tone tone) {
  std::string html;
  for (const std::string& line : lines) {
    html += fmt::format("<p>{}</p>", with_whole_flags(line));
  }
  body_ += answer_html(question, html, tone);
}

void Page::answer(const std::string& question, const Scoreboard& board) {
  std::string html =
      "<div class=\"scroll\"><table class=\"board\">\n" + row_html(board.header, "th", 1);
  for (const auto& [name, scores] : board.rows) {
    html += fmt::format("<tr><td class=\"text\">{}</td>", as_markup(name));
    for (const Scoreboard::Score& score : scores) {
      html += score_html(score);
    }
    html += "</tr>\n";
  }
  body_ += answer_html(question, html + "</table></div>", Tone::kPlain);
}

void Page::chart(const Chart& chart) {
  Json lines = Json::array();
  for (const Chart::Series& series : chart.series) {
    lines.push_back(
        {{"name", series.name}, {"x", series.x}, {"y", series.y}, {"errors", series.errors}});
  }
  const Json json = {{"title", chart.title},     {"x", chart.x_label},
                     {"y", chart.y_label},       {"logX", chart.log_x},
                     {"stepped", chart.stepped}, {"percent", chart.percent},
                     {"extent", chart.extent},   {"series", lines}};
  body_ += fmt::format(
      "<div class=\"chart{}\"><canvas role=\"img\" aria-label=\"{}\" "
      "data-chart=\"{}\"></canvas></div>\n",
      chart.extent > 0 ? " map" : "", as_markup(chart.title), as_markup(to_text(json)));
}

void Page::strip(const std::string& title,
                 const std::vector<std::pair<Image, std::string>>& pictures) {
  body_ += fmt::format("<div class=\"strip\"><p>{}</p>", as_markup(title));
  for (const auto& [image, caption] : pictures) {
    body_ += fmt::format(
        R"(<figure><img alt="{0}" src="data:image/png;base64,{1}"><figcaption>{0}</figcaption></figure>)",
        as_markup(caption), base64(encode_png(image)));
  }
  body_ += "</div>\n";
}

std::string Page::html() const {
  return fmt::format(R"(<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{0}</title>
<style>{1}</style>
</head>
<body>
<h1>{0}</h1>
{2}<script>{3}</script>
<script>{4}</script>
</body>
</html>
)",
                     as_markup(title_), report_style(), body_, chart_library(), report_script());
}

}  // namespace r2b2
