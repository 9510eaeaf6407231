#include <random>

#include "data/dataset.hpp"
#include "data/number.hpp"
#include "support/access.hpp"
#include "support/testing.hpp"

namespace freemessage::test {
namespace {

using namespace std::string_literals;
using detail::DataUse;

detail::Dataset read_data(const std::string& bytes, const Assignments& more = {"problem.target=y"},
                          DataUse use = DataUse::target) {
  const Scratch scratch;
  scratch.write("d.csv", bytes);
  const Study study = with(Study::from_toml("problem.data = 'd.csv'", scratch.path()), more);
  const detail::Document& document = detail::Access::document(study);
  const detail::Sweep sweep(document.axes);
  detail::ConfigView view(document, sweep, 0);
  return load_dataset(view, use);
}

std::vector<double> numbers_of(const detail::Dataset& dataset) {
  return {dataset.training.values().begin(), dataset.training.values().end()};
}

std::string refusal_of(const std::string& bytes, const Assignments& more = {"problem.target=y"},
                       DataUse use = DataUse::target) {
  return message_of([&] { read_data(bytes, more, use); });
}

std::string utf16(std::string_view latin1, bool big_endian, bool mark) {
  std::string bytes = !mark ? "" : big_endian ? "\xFE\xFF" : "\xFF\xFE";
  for (const char c : latin1) bytes += big_endian ? std::string{'\0', c} : std::string{c, '\0'};
  return bytes;
}

TEST(Data, GivesTheCleanFilesNumbersHoweverItWasSaved) {
  const std::string clean = "a,b,y\n1234.5,0.011,3\n-2,0.25,4\n7,0.5,6\n";
  const std::map<std::string, std::string> forms = {
      {"clean", clean},
      {"BOM", "\xEF\xBB\xBF" + clean},
      {"UTF-16 LE", utf16(clean, false, true)},
      {"UTF-16 BE", utf16(clean, true, true)},
      {"UTF-16 without a mark", utf16(clean, false, false)},
      {"CRLF", "a,b,y\r\n1234.5,0.011,3\r\n-2,0.25,4\r\n7,0.5,6\r\n"},
      {"CR, and none at the end", "a,b,y\r1234.5,0.011,3\r-2,0.25,4\r7,0.5,6"},
      {"semicolons and decimal commas", "a;b;y\n1.234,5;0,011;3\n-2;0,25;4\n7;0,5;6\n"},
      {"a decimal mark for each column", "a;b;y\n1234.5;0,011;3\n-2.0;0,25;4\n7.0;0,5;6\n"},
      {"a separator line", "sep=;\na;b;y\n1234.5;0.011;3\n-2;0.25;4\n7;0.5;6\n"},
      {"tabs", "a\tb\ty\n1 234,5\t0,011\t3\n-2\t0,25\t4\n7\t0,5\t6\n"},
      {"aligned with spaces",
       "     a      b  y\n1234.5  0.011  3\n    -2   0.25  4\n     7    0.5  6 \n"},
      {"NumPy's savetxt", "# a b y\n1.2345e+03 1.1e-02 3e0\n-2 .25 4.\n+7 5E-1 6\n"},
      {"quotes and thousands",
       "\"a\",\"b\",\"y\"\n\"1,234.5\",\"0.011\",\"3\"\n-2,0.25,4\n7,0.5,6\n"},
      {"quoted decimal commas", "a,b,y\n\"1234,5\",\"0,011\",3\n-2,\"0,25\",4\n7,\"0,5\",6\n"},
      {"percentages", "a,b,y\n1234.5,1.1%,3\n-2,25 %,4\n7,50%,6\n"},
      {"accounts", "a,b,y\n\"$1,234.50\",0.011,3\n(2),0.25,4\n7 €,0.5,6\n"},
      {"typography", "a,b,y\n1\u202F234.5,0.011,3\n\u22122,0.25,4\n7,0.5,6\n"},
      {"titles, blanks and notes",
       "Survey of 2024\nBy us, for "
       "you\n\na,b,y\n1234.5,0.011,3\n\n-2,0.25,4\n,,\n7,0.5,6\n\nSource: a book, 2004\n"},
      {"a spreadsheet's padding",
       "Survey,,\n,,\na,b,y\n1234.5,0.011,3\n-2,0.25,4\n7,0.5,6\nTotal,1239.5,13\nA note,,\n"},
      {"trailing delimiters", "a,b,y,\n1234.5,0.011,3,\n-2,0.25,4,\n7,0.5,6,\n"},
      {"spaces and case in names", " a , b ,  Y \n1234.5 , 0.011, 3\n-2, 0.25, 4\n7, 0.5, 6\n"},
      {"an unnamed index", ",a,b,y\n0,1234.5,0.011,3\n1,-2,0.25,4\n2,7,0.5,6\n"},
      {"R's row names", "a b y\n1 1234.5 0.011 3\n2 -2 0.25 4\n3 7 0.5 6\n"},
      {"an Id", "Id,a,b,y\n17,1234.5,0.011,3\n4,-2,0.25,4\n9,7,0.5,6\n"},
      {"months as numbers", "m,a,b,y\n192607,1234.5,0.011,3\n192608,-2,0.25,4\n192609,7,0.5,6\n"},
      {"dates",
       "w,x,z,a,b,y\n2024-01-02,1/2/24,\"Jan 2, 2024\",1234.5,0.011,3\n2024-01-03,1/3/24,3 Jan "
       "2024,-2,0.25,4\n2024-01-04,04.01.2024,Jan-24,7,0.5,6\n"},
      {"text over two lines",
       "n,a,b,y\n\"one\ntwo \"\"2\"\"\",1234.5,0.011,3\nx,-2,0.25,4\ny,7,0.5,6\n"},
  };
  for (const auto& [form, bytes] : forms) {
    try {
      const detail::Dataset dataset = read_data(bytes);
      EXPECT_THAT(numbers_of(dataset), ElementsAre(1234.5, 0.011, 3, -2, 0.25, 4, 7, 0.5, 6))
          << form;
      EXPECT_THAT(dataset.facts.features, ElementsAre("a", "b")) << form;
    } catch (const InputError& error) {
      ADD_FAILURE() << form << ": " << error.what();
    }
  }
}

TEST(Data, ReadsNamesInWindows1252OrANamedEncoding) {
  EXPECT_THAT(read_data("\x80;Gr\xF6\xDF"
                        "e\n1;2\n3;5\n",
                        {"problem.target=GRÖßE"})
                  .facts.features,
              ElementsAre("€"));
  EXPECT_THAT(
      read_data("\xE4;y\n1;2\n3;5\n", {"problem.target=y", "data.encoding=CP1251"}).facts.features,
      ElementsAre("д"));
}

TEST(Data, NumbersTheColumnsOfAFileWithNoHeader) {
  EXPECT_THAT(numbers_of(read_data("5,1.5\n3,2.5\n", {"problem.target=0"})),
              ElementsAre(1.5, 5, 2.5, 3));
  EXPECT_THAT(refusal_of("0,1,2\n5,3,4\n", {"problem.target=0"}), HasSubstr("data.header"));
  EXPECT_THAT(numbers_of(read_data("0,1,2\n5,3,4\n", {"problem.target=0", "data.header=true"})),
              ElementsAre(3, 4, 5));
  EXPECT_THAT(numbers_of(read_data("0,1,2\n5,3,4\n", {"problem.target=0", "data.header=false"})),
              ElementsAre(1, 2, 0, 3, 4, 5));
}

TEST(Data, AsksWhenTheDecimalMarkIsAmbiguous) {
  EXPECT_THAT(refusal_of("a;y\n1.234;2\n5;3\n"),
              AllOf(HasSubstr("d.csv:2"), HasSubstr("1.234"), HasSubstr("data.decimal")));
  EXPECT_THAT(refusal_of("a,y\n\"1,234\",2\n5,3\n"), HasSubstr("data.decimal"));
  EXPECT_EQ(
      numbers_of(read_data("a;y\n1.234;2\n5;3\n", {"problem.target=y", "data.decimal=comma"}))[0],
      1234);
  std::string late = "a;y\n1.234;2\n";
  for (int i = 0; i < 1000; ++i) late += "7;7\n";
  EXPECT_EQ(numbers_of(read_data(late + "0,5;1\n"))[0], 1234);
}

TEST(Data, NamesTheLineAndColumnOfABadCell) {
  const std::pair<std::string, const char*> cases[] = {
      {"a,y\n1,2\nx,3\n4,5\n", "d.csv:3: column 1 (\"a\"): expected a number, but found \"x\""},
      {"a,y\n1,2\n\n3,\n", "d.csv:4: column 2 (\"y\"): expected a number, but found an empty cell"},
      {"a,y\nNA,NA\n1,2\n3,4\n", "d.csv:2: column 1"},
      {"a,y\n1,inf\n3,4\n5,7\n", "d.csv:2: column 2"},
      {"a,b,y\n1,2,3\n4,5,6\n7,8", "d.csv:4: expected 3 cells, but found 2"},
      {"a,b,y\n1,2\n4,5,6\n7,8,9\n", "d.csv:2: expected 3 cells, but found 2"},
      {"a,b,y\n1,2,3\nsecond table\n4,5,6\n", "d.csv:3: this line is not a row"},
      {"a,b,y\nkg,m,s\n1,2,3\n4,5,6\n", "d.csv:2: column 1"},
      {"a,y\n1,2\n\"3,4\n", "d.csv:3: a quote is never closed"},
      {"a,z\n1,2\n", "\"y\", which is not a column"},
      {"a,a,y\n1,2,3\n", "two features are named"},
      {"a,y\n", "found no rows"},
      {"", "found no rows"},
      {"PK\3\4\0\0 and the rest of a zip file"s, "damaged or cut short"},
  };
  for (const auto& [bytes, expected] : cases)
    EXPECT_THAT(refusal_of(bytes), HasSubstr(expected)) << bytes;
}

TEST(Data, DropsBadRowsOnlyWhenAskedAndSaysSo) {
  const detail::Dataset dataset =
      read_data("a,y\n1,2\nx,3\n4,\n5,6\n", {"problem.target=y", "data.missing=drop"});
  EXPECT_THAT(numbers_of(dataset), ElementsAre(1, 2, 5, 6));
  EXPECT_THAT(dataset.notes, Contains(HasSubstr("dropped 2 rows")));
}

TEST(Data, SaysWhichColumnsItUsedAndLeftOut) {
  const std::string bytes = "n,name,a,y\n1,p,5,1\n2,q,3,2\n3,r,8,2\n4,s,1,9\n5,t,2,4\n";
  EXPECT_THAT(read_data(bytes).notes,
              Contains(HasSubstr("uses a to predict y; leaves out n (an index), name (text)")));
  EXPECT_THAT(read_data(bytes, {"problem.target=y", "problem.features=['n']"}).facts.features,
              ElementsAre("n"));
}

TEST(Data, MapsTheLargerLabelToPlusOne) {
  EXPECT_THAT(
      numbers_of(read_data("a,y\n1,Yes\n5,no\n3, YES\n", {"problem.target=y"}, DataUse::labels)),
      ElementsAre(1, 1, 5, -1, 3, 1));
  EXPECT_THAT(numbers_of(read_data("a,y\n1,10\n5,9\n", {"problem.target=y"}, DataUse::labels)),
              ElementsAre(1, 1, 5, -1));
  EXPECT_THAT(numbers_of(read_data("a,y\n1,M\n5,B\n", {"problem.target=y", "problem.positive=B"},
                                   DataUse::labels)),
              ElementsAre(1, -1, 5, 1));
  EXPECT_THAT(refusal_of("a,y\n1,p\n5,q\n3,r\n", {"problem.target=y"}, DataUse::labels),
              HasSubstr("must have two classes"));
}

TEST(Data, TurnsPricesIntoReturnsInOrderOfTime) {
  for (const char* bytes : {"date,p\n2020-01-01,4\n2020-02-01,6\n2020-03-01,3\n",
                            "date,p\n2020-03-01,3\n2020-02-01,6\n2020-01-01,4\n",
                            "date,p\n1/3/2022,3\n1/2/2021,6\n1/1/2020,4\n",
                            "date,p\n20200301,3\n20200201,6\n20200101,4\n"}) {
    EXPECT_THAT(numbers_of(read_data(bytes, {"problem.prices=true"}, DataUse::returns)),
                ElementsAre(0.5, -0.5))
        << bytes;
  }
  EXPECT_THAT(read_data("p\n4\n6\n3\n", {"problem.prices=true"}, DataUse::returns).notes,
              Contains(HasSubstr("data.order")));
  EXPECT_THAT(refusal_of("p\n4\n0\n", {"problem.prices=true"}, DataUse::returns),
              HasSubstr("d.csv:3"));
}

TEST(Data, StandardizesAConstantColumnToZero) {
  const detail::Dataset dataset =
      read_data("a,b,y\n0.1,1,10\n0.1,3,30\n",
                {"problem.target=y", "problem.standardize=true", "problem.intercept=true"});
  EXPECT_THAT(numbers_of(dataset), ElementsAre(0, -1, 1, -1, 0, 1, 1, 1));
}

TEST(Data, CoefficientsComeBackInItsOwnUnits) {
  std::mt19937 engine(7);
  std::vector<double> rows;
  for (int i = 0; i < 100; ++i) {
    const double a = std::normal_distribution(50.0, 10.0)(engine);
    const double b = std::normal_distribution(-1.0, 0.01)(engine);
    rows.insert(rows.end(), {a, b, 7 + 2 * a - 300 * b});
  }
  Study study = with({}, {"problem.cost=ridge", "problem.target=y", "problem.standardize=true",
                          "problem.holdout=0.25", "solver.method=sgd", "solver.alpha=0.05",
                          "run.steps=4000", "run.replicates=2"});
  const Json summary = summary_of(solve(study.set_data({"a", "b", "y"}, rows)));
  const Json& config = summary["configurations"][0];
  EXPECT_THAT(config["coefficients"]["slopes"].get<std::vector<double>>(),
              ElementsAre(DoubleNear(2, 1e-6), DoubleNear(-300, 1e-6)));
  EXPECT_NEAR(config["coefficients"]["intercept"], 7, 1e-6);
  EXPECT_EQ(summary["problems"][0]["data"]["held_out"], 25);
  EXPECT_NEAR(config["held_out"]["objective"]["mean"], 0, 1e-12);
}

TEST(Numbers, RoundTripUnderEitherDecimalMark) {
  std::mt19937_64 engine(8);
  for (int i = 0; i < 5000; ++i) {
    const double value = std::normal_distribution()(engine) * std::pow(10, i % 40 - 20);
    std::string text = fmt::format("{}", value);
    ASSERT_EQ(detail::parse_number(text, '.'), value);
    std::replace(text.begin(), text.end(), '.', ',');
    ASSERT_EQ(detail::parse_number(text, ','), value);
  }
  for (const char* text :
       {"1,23", "1.2.3", "12:30", "2020-01", "1e", "--1", "0x10", "nan", "1e999", "-", "%", "1 2"})
    EXPECT_FALSE(detail::parse_number(text, '.')) << text;
}

}  // namespace
}  // namespace freemessage::test
