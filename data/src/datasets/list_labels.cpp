#include "datasets/list_labels.hpp"

#include <fmt/core.h>
#include <utf8proc.h>

#include <algorithm>
#include <map>
#include <memory>
#include <set>

#include "data/support/text.hpp"
#include "datasets/labels.hpp"

namespace r2b2 {
namespace {

[[noreturn]] void refuse_row(const ImageRows& list, const CsvRow& row, const std::string& fault) {
  list.csv.fail(row, fmt::format("{}. {}", printable(fault), kOneLabelEach));
}

Dataset with_numbers(const ImageRows& list, const std::vector<int>& labels) {
  return {.labels = labels, .class_names = numbered_classes(labels, list.csv.source)};
}

std::optional<std::size_t> label_heading(const std::vector<std::string>& header) {
  return column_headed(header, {"label", "true-label", "labels", "class", "class-id", "class-name",
                                "target", "category", "y"});
}

/// The columns after the path that hold nothing but 0 and 1, or -1 or a blank for "not known".
std::vector<std::size_t> indicator_columns(const ImageRows& list) {
  std::vector<std::size_t> columns;
  const std::size_t width = list.rows.front().cells.size();
  for (std::size_t column = list.path_column + 1; column < width; ++column) {
    if (std::all_of(list.rows.begin(), list.rows.end(), [&](const CsvRow& row) {
          const std::optional<double> value = list.csv.number(row, column);
          return value ? *value == 0 || std::abs(*value) == 1 : cell_at(row, column).empty();
        })) {
      columns.push_back(column);
    }
  }
  return columns;
}

Dataset one_hot_columns(const ImageRows& list, const std::vector<std::size_t>& columns) {
  std::vector<int> labels;
  for (const CsvRow& row : list.rows) {
    const auto is_hot = [&](std::size_t column) { return list.csv.number(row, column) == 1; };
    if (const auto hot = std::count_if(columns.begin(), columns.end(), is_hot); hot != 1) {
      refuse_row(list, row, "the rows are not one-hot: this one has " + counted(hot, "label"));
    }
    labels.push_back(
        static_cast<int>(std::find_if(columns.begin(), columns.end(), is_hot) - columns.begin()));
  }
  if (list.header.size() <= columns.back()) {
    return with_numbers(list, labels);
  }
  Dataset data{.labels = labels, .label_kind = Dataset::Labels::kSortedNames};
  for (const std::size_t column : columns) {
    data.class_names.push_back(list.header[column]);
  }
  return data;
}

/// Refuses "a.png,cat,dog", where the header has no column for the second label.
void refuse_further_labels(const ImageRows& list, std::size_t column) {
  std::set<std::string> labels;
  std::size_t narrowest = list.rows.front().cells.size();
  for (const CsvRow& row : list.rows) {
    labels.insert(cell_at(row, column));
    narrowest = std::min(narrowest, row.cells.size());
  }
  const std::size_t width = std::max({list.header.size(), narrowest, column + 1});
  for (const CsvRow& row : list.rows) {
    if (width == column + 1 && width < row.cells.size() && !row.cells[width].empty() &&
        (labels.contains(row.cells[width]) || class_number(row.cells[width]))) {
      refuse_row(list, row,
                 fmt::format("the image has the labels '{}' and '{}'", row.cells[column],
                             row.cells[width]));
    }
  }
}

/// Refuses "3 7", "[3, 7]" and "cat|dog".
void refuse_lists_in_cells(const ImageRows& list, std::size_t column) {
  std::set<std::string> cells;
  for (const CsvRow& row : list.rows) {
    if (cell_at(row, column).empty() || row.cells[column] == "[]") {
      refuse_row(list, row, "the image has no label");
    }
    cells.insert(row.cells[column]);
  }
  // A spreadsheet may write 3 as "3,0", but then does so in every row.
  const bool decimals = std::all_of(cells.begin(), cells.end(), [](const std::string& cell) {
    return cell.find(',') != std::string::npos && cell.find_last_not_of('0') == cell.find(',');
  });
  const std::optional<std::string> combined = combined_name({cells.begin(), cells.end()}, ",;|");
  for (const CsvRow& row : list.rows) {
    const std::string& cell = row.cells[column];
    const std::vector<std::string> items = items_of(cell, ",;| ");
    const bool numbers = !decimals && std::all_of(items.begin(), items.end(), class_number);
    const bool bracketed = cell.starts_with('[') && items_of(cell, ",").size() > 1;
    if (items.size() > 1 && (numbers || bracketed || cell == combined)) {
      refuse_row(list, row, fmt::format("'{}' holds several labels", cell));
    }
  }
}

/// Each row's class name, with accents as its first row has them. Two names that differ only in
/// letter case are more likely a slip than two classes.
std::vector<std::string> class_of_each(const ImageRows& list, std::size_t column) {
  std::map<std::string, std::string> spellings;
  std::vector<std::string> names;
  for (const CsvRow& row : list.rows) {
    const std::string& name = row.cells[column];
    const std::string composed = normalized(name, true);
    const std::string& first = spellings.emplace(lowercase(composed), name).first->second;
    if (normalized(first, true) != composed) {
      list.csv.fail(row, fmt::format("the label '{}' is '{}' above. Spell each class one way.",
                                     printable(name), printable(first)));
    }
    names.push_back(first);
  }
  return names;
}

Dataset label_column(const ImageRows& list, std::size_t column) {
  refuse_further_labels(list, column);
  refuse_lists_in_cells(list, column);
  const Csv& csv = list.csv;
  const CsvRow& first = list.rows.front();
  std::vector<int> labels;
  for (const CsvRow& row : list.rows) {
    const std::optional<double> number = csv.number(row, column);
    if (number.has_value() != csv.number(first, column).has_value()) {
      csv.fail(row, fmt::format(
                        "the labels '{}' here and '{}' on line {} mix class numbers with names",
                        printable(row.cells[column]), printable(first.cells[column]), first.line));
    }
    if (number && !is_class_number(*number)) {
      csv.fail(row, no_class_number(*number));
    }
    labels.push_back(static_cast<int>(number.value_or(0)));
  }
  if (csv.number(first, column)) {
    return with_numbers(list, labels);
  }
  const std::vector<std::string> classes = class_of_each(list, column);
  const std::set<std::string> sorted(classes.begin(), classes.end());
  const std::vector<std::string> names(sorted.begin(), sorted.end());
  std::transform(classes.begin(), classes.end(), labels.begin(), [&](const std::string& name) {
    return std::lower_bound(names.begin(), names.end(), name) - names.begin();
  });
  return {.labels = labels, .class_names = names, .label_kind = Dataset::Labels::kSortedNames};
}

/// As in Tiny ImageNet: no header, and a path, a name and the four numbers of a box.
bool has_name_and_box(const ImageRows& list) {
  constexpr std::size_t kWidth = 6;
  const auto is_number = [](const std::string& cell) { return parse_number(cell).has_value(); };
  return list.path_column == 0 && list.header.size() < kWidth &&
         std::ranges::all_of(list.rows, [&](const CsvRow& row) {
           return row.cells.size() == kWidth && !is_number(row.cells[1]) &&
                  std::all_of(row.cells.begin() + 2, row.cells.end(), is_number);
         });
}

/// Offers each column that reads as labels. One whose values are all alike, or all differ, is
/// offered only if no other is.
[[noreturn]] void refuse_unclear_labels(const ImageRows& list) {
  constexpr std::size_t kMostColumns = 64;
  std::string likely;
  std::string unlikely;
  const CsvRow& first = list.rows.front();
  for (std::size_t column = 0; column < std::min(first.cells.size(), kMostColumns); ++column) {
    try {
      const std::vector<int> labels = label_column(list, column).labels;
      const std::size_t count = std::set(labels.begin(), labels.end()).size();
      if (column != list.path_column) {
        (count > 1 && count < labels.size() ? likely : unlikely) += fmt::format(
            "\n  --label-column {}    # {}, such as '{}'", shell_word(list.name_of(column)),
            counted(static_cast<std::int64_t>(count), "value"),
            printable(first.cells[column].substr(0, 40)));
      }
    } catch (const InputError&) {
      continue;
    }
  }
  const std::string& flags = likely.empty() ? unlikely : likely;
  list.csv.fail(first, flags.empty()
                           ? fmt::format("no column has a label for each image. {}", kOneLabelEach)
                           : "can't tell which column holds the labels. Give one:" + flags);
}

std::optional<std::size_t> label_column_of(const ImageRows& list, const std::string& given) {
  const CsvRow& first = list.rows.front();
  if (given.empty()) {
    const std::optional<std::size_t> headed = label_heading(list.header);
    return headed && headed != list.path_column ? headed
           : first.cells.size() == 2            ? std::optional(1 - list.path_column)
           : has_name_and_box(list)             ? std::optional<std::size_t>(1)
                                                : std::nullopt;
  }
  const CsvRow top = list.header.empty() ? CsvRow{first.line, {}} : *(&first - 1);
  const std::size_t column = column_given(list.csv, top, "--label-column", given);
  if (column == list.path_column || column >= std::max(top.cells.size(), first.cells.size())) {
    list.csv.fail(first,
                  fmt::format("--label-column is '{}', but {}", printable(given),
                              column == list.path_column
                                  ? "that column has the images"
                                  : "the row has " + counted(std::ssize(first.cells), "cell")));
  }
  return column;
}

}  // namespace

Dataset listed_labels(const ImageRows& list, const std::string& given) {
  const CsvRow& first = list.rows.front();
  if (const std::optional<std::size_t> column = label_column_of(list, given)) {
    Dataset data = label_column(list, *column);
    if (given.empty() && first.cells.size() > 2) {
      data.notes = {
          fmt::format("The labels are those of the column '{}'; --label-column takes another.",
                      list.name_of(*column))};
    }
    return data;
  }
  if (first.cells.size() < 2) {
    list.csv.fail(first, "the image has no label beside it");
  }
  if (const std::vector<std::size_t> columns = indicator_columns(list);
      columns.size() > 1 && columns.size() == first.cells.size() - list.path_column - 1) {
    return one_hot_columns(list, columns);
  }
  refuse_further_labels(list, list.path_column + 1);
  refuse_unclear_labels(list);
}

bool has_label_heading(const std::vector<std::string>& header) {
  return label_heading(header).has_value();
}

std::string normalized(const std::string& text, bool composed) {
  const auto* bytes = reinterpret_cast<const utf8proc_uint8_t*>(text.c_str());
  const std::unique_ptr<utf8proc_uint8_t, decltype(&std::free)> result(
      composed ? utf8proc_NFC(bytes) : utf8proc_NFD(bytes), std::free);
  return result ? reinterpret_cast<const char*>(result.get()) : text;
}

}  // namespace r2b2
